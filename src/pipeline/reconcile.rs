//! Asks an upstream what became of a payment whose outcome is unknown, and ends its hold if the answer proves either.

use std::sync::Arc;

use futures::{StreamExt, stream};
use http::{HeaderMap, Method, StatusCode, Uri};
use tokio::time::Instant;

use super::{Pipeline, admit::SLACK, caller::Callers, forward, head::Head, trace::destination, upstream::Upstream};
use crate::{
    config::{Settings, UpstreamSettings},
    domain::{Keyword, Outcome, Tenant},
    ledger::{DueHold, Inquiry},
    policy::RouteRules,
    store::StoreError,
    system,
    telemetry::METRICS,
};

const ASKED_AT_ONCE: usize = 64;

impl<C: Callers> Pipeline<C> {
    /// Asks about each of the holds that is ready for it. What fails falls due again.
    pub async fn reconcile<U: Upstream>(&self, settings: &Settings, due: Vec<DueHold>, upstream: impl Fn() -> U) {
        let asks = stream::iter(due).map(|due| self.reconcile_one(settings, due, upstream()));
        asks.buffer_unordered(ASKED_AT_ONCE).count().await;
    }

    async fn reconcile_one(&self, settings: &Settings, due: DueHold, sender: impl Upstream) -> Result<(), StoreError> {
        let Some(mut inquiry) = self.ledger.inquire(due, system::now()).await? else { return Ok(()) };
        let rules = settings.policy.rules.iter().find(|rules| *rules.route.label == inquiry.hold().route);
        let found = rules.and_then(|rules| {
            Some((rules, rules.money.reconcile.as_ref()?.after, settings.upstream_of(&rules.route)?))
        });
        // A later reload may bring the rule back.
        let Some((rules, after, upstream)) = found else {
            return self.ledger.ask_later(inquiry, SLACK, system::now()).await;
        };
        if !self.ledger.take_turn(&mut inquiry, after, upstream.base.timeout + SLACK, system::now()).await? {
            return Ok(());
        }
        let Some((tenant, _)) = self.ledger.db.tenant(inquiry.tenant()).await? else { return Ok(()) };

        let result = match self.ask(&inquiry, &tenant, rules, upstream, sender).await {
            Ok(outcome) if self.ledger.conclude(&inquiry, outcome, system::now()).await? => {
                if outcome == Outcome::Done { "committed" } else { "released" }
            }
            ended => {
                let (hold, cause) = (&inquiry.hold().id, ended.err().unwrap_or_else(|| "it changed meanwhile".into()));
                tracing::warn!(tenant = tenant.id, hold, cause, "a hold could not be reconciled, and stays unknown");
                self.ledger.ask_later(inquiry, after, system::now()).await?;
                "unknown"
            }
        };
        METRICS.reconciliations.with_label_values(&[result]).inc();
        Ok(())
    }

    /// Paid or not, or else why that is not known.
    async fn ask(
        &self,
        inquiry: &Inquiry,
        tenant: &Tenant,
        rules: &Arc<RouteRules>,
        upstream: &UpstreamSettings,
        mut sender: impl Upstream,
    ) -> Result<Outcome, String> {
        let hold = inquiry.hold();
        let trace = inquiry.trace().filter(|trace| trace.sent_to == destination(upstream, hold.environment, tenant));
        let trace = trace.ok_or("its target's address, headers or credentials have changed since it was sent")?;
        let target =
            rules.money.reconcile.as_ref().and_then(|rule| rule.target(&hold.id, trace.idempotency_key.as_deref()));
        let target = target.ok_or("it has no idempotency key of letters, digits, `-` and `_` to ask by")?;
        if upstream.target(hold.environment).is_none() {
            return Err(format!("the upstream has no {} target", hold.environment.as_str()));
        }

        let head = Head::described(Method::GET, Uri::default(), HeaderMap::new());
        let outgoing =
            forward::inquiry(&head, upstream, tenant, (hold, trace), target).map_err(|refusal| refusal.to_string())?;
        let slot = self.shares.enter(inquiry.tenant(), tenant.is_approved()).map_err(|refusal| refusal.to_string())?;
        let sent = sender.send(outgoing, &[], true, Instant::now() + upstream.base.timeout, slot.share()).await;
        let (status, body) = sent.map(|answer| (answer.head.status, answer.readable_body())).map_err(|e| e.cause)?;
        if status != StatusCode::OK {
            return Err(format!("the upstream answered {}", status.as_u16()));
        }
        let rules = Arc::clone(rules);
        let verdict =
            tokio::task::spawn_blocking(move || rules.money.reconcile.as_ref().map(|rule| rule.verdict(&body)));
        let verdict = verdict.await.ok().flatten().filter(|outcome| *outcome != Outcome::Unknown);
        Ok(verdict.ok_or("the answer meets both `paid_if` and `unpaid_if`, or neither")?)
    }
}
