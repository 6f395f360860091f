// The fleet as a picture: groups of nodes, with their load and their pinned space.

import { byId, count, element, fill, percent, size } from "./page.js";

export function showFleet({ nodes, plan }) {
  const busiest = Math.max(...nodes.map((node) => node.load_share)) || 1;
  const groups = [...Map.groupBy(nodes, (node) => node.group).values()];
  groups.sort((one, other) => other.length - one.length);
  byId("layout").textContent = plan
    ? `nodes: ${nodes.length} · groups: ${groups.length} · route: ${plan.route} · eviction: ${plan.eviction}`
    : "";
  fill("fleet", groups.map((members) =>
    element("div", { class: "group" }, ...members.map((node) => disc(node, busiest)))));
}

function disc(node, busiest) {
  const centre = { cx: 30, cy: 30 };
  const pinned = (100 * node.pinned_bytes) / (node.capacity || 1);
  const title = `${percent(node.load_share)} of recent requests; ${size(node.pinned_bytes)} of ${size(node.capacity)} pinned`;
  return element("div", { class: node.down ? "node down" : "node", title },
    element("svg", { viewBox: "0 0 60 60", role: "img", "aria-label": title },
      element("circle", { class: "load", ...centre, r: (22 * Math.sqrt(node.load_share / busiest)).toFixed(1) }),
      element("circle", { class: "space", ...centre, r: 26 }),
      element("circle", {
        class: "pinned", ...centre, r: 26, pathLength: 100,
        "stroke-dasharray": `${pinned.toFixed(1)} 100`, transform: "rotate(-90 30 30)",
      })),
    element("b", {}, node.name),
    element("span", { class: "muted" }, node.down ? "out of use" : `${count(node.replicas)} pins`));
}
