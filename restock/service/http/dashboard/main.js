// Asks the service for its state every second, and hands it to each part of the page.

import { call, get, token, Unauthorized } from "./api.js";
import { showClasses } from "./classes.js";
import { showDecisions } from "./decisions.js";
import { showFleet } from "./fleet.js";
import { showGains } from "./gains.js";
import { byId, count, element, fill, moment } from "./page.js";
import { showTuning } from "./tuning.js";

let paused = false;

function showState(text, good) {
  Object.assign(byId("state"), { textContent: text, className: `badge ${good ? "good" : "bad"}` });
}

function showSignedIn(signedIn) {
  byId("sign-in").hidden = signedIn;
  document.querySelector("main").hidden = byId("overrides").hidden = !signedIn;
}

function showHeader(status) {
  paused = status.paused;
  const working = paused ? "publishing paused" : status.finished ? "read to the end" : "running";
  showState(status.trouble ? "not ready" : working, !status.trouble && !paused);
  byId("pause").textContent = paused ? "Resume publishing" : "Pause publishing";
  byId("summary").textContent = [
    status.source, `${count(status.requests)} requests`, `${count(status.rounds)} rounds`,
    ...(status.time === null ? [] : [`event time ${moment(status.time)} UTC`]),
  ].join(" · ");
  fill("warnings", status.warnings.map((warning) => element("li", {}, warning)));
}

async function refresh() {
  try {
    const [status, activity] = await Promise.all([get("status"), get("activity")]);
    showSignedIn(true);
    showHeader(status);
    showGains(status.recent, activity.timeline);
    showFleet(status);
    showClasses(status.plan);
    showDecisions(activity.decisions, status.plan);
    await showTuning(status);
  } catch (error) {
    if (error instanceof Unauthorized) {
      showSignedIn(false);
      showState("locked", false);
      byId("sign-in-note").textContent = token.get() ? error.message : "";
    } else {
      showState("no answer from the service", false);
      console.error(error);
    }
  }
}

const override = (path) => call("POST", path).catch((error) => alert(error.message));

byId("pause").addEventListener("click", () => override(paused ? "resume" : "pause"));
byId("plan-now").addEventListener("click", () => override("plan"));
byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  token.set(byId("token").value.trim());
  byId("token").value = "";
});

for (;;) {
  await refresh();
  await new Promise((resolve) => setTimeout(resolve, 1000));
}
