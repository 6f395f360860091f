"""The controller: one window's summary in, changes to the plan out.

It does no I/O and reads no clock, so the same summaries and seed always give the same updates.
"""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from restock.config import PolicySettings
from restock.controller.budget import Budget
from restock.controller.demand import Demand
from restock.controller.forecast import Forecast, Forecaster
from restock.controller.forgetting import forget_coldest
from restock.controller.health import Health
from restock.controller.inspection import ControllerStatus, Explanation, explain
from restock.controller.layouts import same_layout
from restock.controller.pins import Moves, Pins, fitting, renumbered, without_repeats
from restock.controller.planning import plan
from restock.controller.presets import check_policy
from restock.controller.publishing import firm_pins, moves_between
from restock.controller.reaction import REACTIONS
from restock.controller.schedule import Schedule
from restock.controller.simulations import Simulations
from restock.controller.situation import Situation
from restock.controller.transition import Allowance, transition
from restock.model.arrays import Flags, Ints, Records, joined, picked
from restock.model.events import LossReason
from restock.model.fleet import Fleet
from restock.model.index import NONE
from restock.model.keys import in_sample
from restock.model.plan import Layout, Reason, Update, no_changes
from restock.model.summary import Summary


class Controller:
    """Decides for one fleet. Give `step` each window in turn, and follow the updates it returns.

    `sample` is the share of keys whose requests the summaries carry (`stream.sample`).
    """

    def __init__(self, fleet: Fleet, policy: PolicySettings, sample: float = 1.0) -> None:
        self._methods = check_policy(policy)
        self.policy = policy
        self.rounds = 0
        self._scope = 1.0
        self._schedule = Schedule()
        self._demand = Demand(len(fleet), policy.half_life)
        self._forecaster = Forecaster(policy.seed)
        self._reported_at = -np.inf
        self._refusals = np.zeros(max(Reason) + 1, np.int64)
        self._asked: str | None = None
        self._start(fleet, no_changes(), Simulations(fleet, sample, self._methods, policy))

    @property
    def layout(self) -> Layout:
        """The layout in force."""
        return self._layout

    def step(self, summary: Summary) -> Update | None:
        """Take in a window, and return what changes because of it, if anything does."""
        if self._scope < 1:
            summary = summary.of_keys(self._scope)
        dead = self._health.dead
        runs, busy, reported = self._observe(summary)
        cause = "fleet" if self._health.dead != dead else self._asked
        cause = cause or self._schedule.due(self.policy)
        if not reported and (cause or self._simulations.fallback):
            runs = runs[:0]  # only a real fleet's losses may overrule a round or the guard
        moves = Moves()
        if len(runs) or len(busy):
            moves = self._reaction.react(self._situation(), self._schedule.now, runs, busy)
        if cause or len(self._demand.objects) > self.policy.max_objects * 1.25:
            return self._update(summary.end, cause or "round", self._round(firm=moves.add))
        if not (moves or self._waiting):
            return None
        cause = "losses" if moves else "round"
        moves = Moves(*map(without_repeats, map(joined, moves, self._waiting)))
        update = self._update(summary.end, cause, moves)
        return update if len(update.pinned) + len(update.unpinned) else None

    def plan_now(self) -> None:
        """Make the next step a full round."""
        self._asked = "policy"

    def retune(self, policy: PolicySettings) -> None:
        """Change the policy from the next step on, keeping the estimates."""
        methods = check_policy(policy)
        if methods.reaction != self._methods.reaction:
            self._reaction = REACTIONS[methods.reaction]()
        self._simulations.retune(methods, policy)
        self._demand.set_half_life(policy.half_life)
        self._methods, self.policy = methods, policy
        self.plan_now()

    def change_fleet(self, fleet: Fleet) -> Update:
        """Carry the estimates and pins over to a fleet with other nodes or capacities.

        The update numbers nodes as the new fleet does. It omits pins on nodes that have left.
        """
        node_now = np.array([fleet.index.get(name, NONE) for name in self._fleet.names])
        shown = renumbered(self._shown.records, node_now)
        self._carry_over(
            fleet, node_now, np.ones(len(self._demand.objects), bool), self._simulations.sample
        )
        self._asked = "fleet"
        gone = picked(shown, self._shown.locate(shown) == NONE)
        gone["reason"] = Reason.OUTRANKED
        time, keys = self._schedule.event_time, self._keys(gone)
        layout = self._layout, "the fleet changed"
        return Update(time, self.rounds, "fleet", no_changes(), gone, keys, *layout)

    def fork(self, policy: PolicySettings, share: float = 1.0) -> "Controller":
        """A copy that goes on under another policy, planning only for this sample of the keys."""
        check_policy(policy)
        fork = deepcopy(self)
        fork._scope = min(share, self._simulations.sample)
        objects = in_sample(fork._demand.objects["digest"], fork._scope)
        fork._carry_over(self._fleet, np.arange(len(self._fleet)), objects, fork._scope)
        fork.retune(policy)
        return fork

    def pins(self) -> Update:
        """The whole plan in force, as one update from an empty one."""
        pinned, time = self._shown.records.copy(), self._schedule.event_time
        layout = self._layout, self._simulations.reason
        return Update(time, self.rounds, "round", pinned, no_changes(), self._keys(pinned), *layout)

    def explain(self, key: str) -> Explanation:
        return explain(key, self._situation(), self._forecast, self._shown, self._refused)

    def status(self) -> ControllerStatus:
        situation, refusals = self._situation(), self._refusals.tolist()
        return ControllerStatus(
            replicas=np.bincount(self._shown.records["node"], minlength=len(self._fleet)),
            pinned_bytes=self._shown.bytes,
            price=situation.price * 1e6,
            filled_bytes=self._budget.filled.copy(),
            fill_budget=situation.fill_budget,
            changes=self._budget.changes,
            refusals={reason.label: refusals[reason] for reason in _REFUSALS},
            objects=len(self._demand.objects),
            clusters=len(self._forecaster.clusters),
            drifts=self._schedule.drifts,
            dead=self._health.dead,
            layout=str(self._simulations.in_force.choice),
            fallback=self._simulations.fallback,
            verdict=self._simulations.verdict,
        )

    def _observe(self, summary: Summary) -> tuple[Ints, Records, bool]:
        """Returns the objects with a run of losses, the `busy` losses, and whether those are real."""
        self._schedule.advance(summary, self.policy)
        now = self._schedule.now
        self._demand.advance(now, self._schedule.past_echo(self.policy))
        self._demand.observe(summary.counts, summary.keys)
        self._health.observe(summary, now, self.policy.round)
        losses, requests = self._simulations.serve(summary.sampled), len(summary.sampled)
        if len(summary.losses):
            self._reported_at = now
        if reported := now - self._reported_at <= self.policy.round:
            losses, requests = summary.losses, int(summary.counts["requests"].sum())
        self._schedule.observe(len(losses), requests)
        busy = picked(losses, losses["reason"] == _BUSY)
        return self._demand.observe_losses(losses), busy, reported

    def _round(self, firm: Records) -> Moves:
        schedule, demand, policy = self._schedule, self._demand, self.policy
        hours = schedule.begin_round()
        self.rounds += 1
        self._asked, self._budget.changes, self._refused = None, 0, no_changes()
        situation = self._situation()
        self._simulations.close_round(situation, hours)
        firm = joined(firm, self._reaction.close_round(situation, schedule.now))
        demand.settle()
        self._forecaster.learn(demand, policy.without)
        demand.close_round()
        forget_coldest(demand, int(policy.max_objects * self._scope), self._pins, firm)
        length = schedule.round_seconds(policy)
        self._forecast = self._forecaster.forecast(demand, schedule.now, length, policy.without)
        return plan(situation, self._forecast, self._methods.placement, firm)

    def _update(self, time: float, cause: str, wanted: Moves) -> Update:
        made = self._make(wanted)
        self._simulations.apply(Update(time, self.rounds, cause, *made))
        shown = firm_pins(self._pins) if self._simulations.fallback else self._pins
        if self._simulations.fallback or self._withholding:
            made = moves_between(self._shown, shown, made)
        self._shown, self._withholding = shown, self._simulations.fallback
        update = Update(time, self.rounds, cause, *made, self._keys(joined(*made)))
        layout = self._simulations.in_force.layout
        if layout is not self._layout and not same_layout(layout, self._layout):
            update = replace(update, layout=layout, layout_reason=self._simulations.reason)
        self._layout = layout
        return update

    def _make(self, wanted: Moves) -> Moves:
        """Make those of the moves that the rules allow."""
        situation, budget, now = self._situation(), self._budget, self._schedule.now
        budget.advance(now)
        allowance = Allowance(
            situation.limit,
            situation.fill_budget - budget.filled,
            max(int(self.policy.max_changes * self._scope) - budget.changes, 0),
        )
        done = transition(self._pins, wanted, allowance, lambda c: situation.twin.holds(c, True))
        budget.spend(now, done.changes, picked(done.made.add, done.made.add["fill"]))
        self._pins = self._pins.after(done.made)
        self._waiting = done.waiting if done.made else Moves()
        if len(done.refused):
            self._refused = done.refused
            self._refusals += np.bincount(done.refused["reason"], minlength=len(self._refusals))
        return done.made

    def _situation(self) -> Situation:
        known = self._demand, self._pins, self._simulations.twin, self._health.dead
        return Situation(self._fleet, self.policy, *known, self._scope)

    def _keys(self, changes: Records) -> dict[int, str]:
        keys, rows = self._demand.keys, self._demand.rows_of(changes["digest"]).tolist()
        return dict(zip(changes["digest"].tolist(), [keys[row] for row in rows], strict=True))

    def _start(self, fleet: Fleet, pins: Records, simulations: Simulations) -> None:
        self._fleet, self._simulations = fleet, simulations
        self._layout = simulations.in_force.layout
        self._pins = Pins.of(len(fleet), pins)
        self._withholding = simulations.fallback
        self._shown = firm_pins(self._pins) if self._withholding else self._pins
        self._health, self._budget = Health(len(fleet)), Budget(len(fleet))
        self._reaction = REACTIONS[self._methods.reaction]()
        self._forecast: Forecast | None = None
        self._waiting, self._refused = Moves(), no_changes()

    def _carry_over(self, fleet: Fleet, node_now: Ints, objects: Flags, sample: float) -> None:
        """Start again with these objects' estimates and, as far as they fit, their pins."""
        self._demand.keep(objects, node_now, len(fleet))
        self._forecaster.renumber(node_now)
        pins = renumbered(self._pins.records, node_now)
        pins = picked(pins, self._demand.rows_of(pins["digest"]) != NONE)
        pins = fitting(pins, replace(self._situation(), fleet=fleet, dead=frozenset()).limit)
        health, budget = self._health.renumbered(node_now, len(fleet)), self._budget
        self._start(fleet, pins, self._simulations.carried_over(fleet, node_now, sample, pins))
        self._health, self._budget = health, budget.renumbered(node_now, len(fleet), self._scope)


_BUSY = int(LossReason.BUSY)
_REFUSALS = Reason.CHANGE_BUDGET, Reason.FILL_BUDGET, Reason.LAST_COPY
