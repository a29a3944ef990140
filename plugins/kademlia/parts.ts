import type { DialRules } from './dial-rules.js';
import type { OwnRecord } from './own-record.js';
import type { Records } from './records.js';
import type { Requests } from './requests.js';
import type { Services } from './services.js';

/** What both routing and storage are built on. */
export interface Parts {
  readonly services: Services;
  readonly rules: DialRules;
  readonly records: Records;
  readonly own: OwnRecord;
  readonly requests: Requests;
}
