/** Begins a specifier that asks the hooks to import a package as a file in another folder would. */
export const IMPORT_FROM = 'peerbus-import:';

/** Whether a specifier is `peerbus` or one of its subpaths. */
export function isThisPackage(specifier: string): boolean {
  return /^peerbus($|\/)/.test(specifier);
}
