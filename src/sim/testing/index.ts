/** Aids for testing plugins, transports and handshakes, under any test runner. */

export { type ComplianceCheck, type ComplianceOptions, complianceSuite } from './compliance.js';
export { checkLeaks } from './leaks.js';
export { createPair, type Pair } from './pair.js';
export type { Answer, Script } from './script.js';
export { type ScriptedPeer, type ScriptedPeerOptions, scriptedPeer } from './scripted-peer.js';
