/** A Markdown page with a sorted list under each heading. */
export function page(title, sections) {
  const blocks = Object.entries(sections).map(([heading, items]) => {
    if (items.length === 0) throw new Error(`The API report found nothing for '${heading}'.`);
    return `## ${heading}\n\n\`\`\`text\n${[...new Set(items)].sort().join('\n')}\n\`\`\`\n`;
  });
  return [`# ${title}\n`, ...blocks].join('\n');
}
