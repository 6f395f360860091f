// The classes of content, in the words that the service gives them.

import { byId, element, fill } from "./page.js";

export function showClasses(plan) {
  byId("content").hidden = !plan;
  fill("classes", (plan?.classes ?? []).map((each) => element("li", {},
    element("span", { class: "muted" }, String(each.number)),
    element("div", {}, element("b", { class: "keys" }, each.keys), element("div", { class: "muted" }, each.traits)),
    element("div", {}, element("b", {}, each.kept), element("div", { class: "muted" }, `${each.misses} ${each.ranking}`)))));
}
