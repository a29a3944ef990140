export { type ComplianceCheck, type ComplianceOptions, complianceSuite } from './compliance.js';
