/** Builds HTML with the `markup` template tag, which escapes every value that is put into it. */

/** Markup that is already safe, and so is not escaped again. */
export class Html {
  constructor(readonly markup: string) {}
}

type Content = Html | string | number | Content[];

function render(content: Content): string {
  if (content instanceof Html) return content.markup;
  if (Array.isArray(content)) return content.map(render).join("");
  return String(content).replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);
}

export function markup(parts: TemplateStringsArray, ...values: Content[]): Html {
  return new Html(String.raw({ raw: parts }, ...values.map(render)));
}
