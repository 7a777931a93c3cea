// Builds elements. Text goes in as text nodes only, so no name can become markup.

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return node;
}

export const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Leaves an unchanged part alone, so that selected text and scroll positions survive.
export function show(id, ...children) {
  const old = document.getElementById(id);
  const fresh = filled(old.cloneNode(false), {}, children);
  if (fresh.isEqualNode(old)) return;
  const scrolled = old.querySelector(".scroll")?.scrollTop ?? 0;
  old.replaceChildren(...fresh.childNodes);
  old.querySelector(".scroll")?.scrollTo(0, scrolled);
}
