//! The part of a trial that the ledger decides: rates, the price, the grant, credits and ceilings.

use std::time::Duration;

use super::{End, Trial, needed, refusal_of};
use crate::{
    domain::{Keyword, Limit, Period, Refusal, Usd},
    gate::{self, Permit},
    ledger::{Ask, Meter},
    policy::amount::parse_answer,
    policy::amount::{Money, Price},
    proxy::{Cost, looked_up},
};

/// One of the ledger's checks: its name, what it looks at, and the reason of the refusal that it gives.
type Guard = (&'static str, String, &'static str);

impl Trial<'_> {
    pub(super) async fn count(&mut self, permit: &Permit) -> Result<(), End> {
        let (route, policy) = (&permit.route, &self.loaded.policy);
        let cost = self.request.cost(permit, policy);
        let Cost { price, credits, .. } = cost.or_else(|refusal| self.report.check("body", "", Err(refusal)))?;
        let mut meter = self.rates(permit).await?;
        let price = route.money.as_ref().map(|money| self.price(money, price)).transpose()?;
        let amount = price.map(|price| price.amount);
        (self.report.amount, self.report.credits) = (Some(amount.unwrap_or_default()), Some(credits.unwrap_or(0)));
        if !route.has_cost() {
            return Ok(());
        }

        let guards = self.guards(permit, amount, credits).await?;
        let ask = Ask {
            permit,
            amount,
            credits,
            idempotency: None,
            may_resend: false,
            patience: Duration::from_secs(60),
            request_id: "trial",
            now: self.now,
        };
        let refusal = self.ledger.admit(&ask, &mut meter).await.err().map(refusal_of);
        for (name, facts, reason) in guards {
            let is_its = |refusal: &&Refusal| refusal.reason() == reason;
            match (refusal.iter().find(is_its), meter.shadowed.iter().find(is_its)) {
                (Some(refusal), _) => self.report.check(name, &facts, Err(refusal.clone()))?,
                (None, Some(refusal)) => self.report.let_through(name, &facts, refusal.clone()),
                (None, None) => self.report.pass(name, &facts),
            }
        }
        refusal.map_or(Ok(()), Err)?;
        route.money.iter().zip(price).for_each(|(money, price)| self.settle(money, &price));
        Ok(())
    }

    /// Makes the caller's recent requests, then counts this one.
    async fn rates(&mut self, permit: &Permit) -> Result<Meter, Refusal> {
        let rates = gate::rates(&self.loaded.policy, &permit.route, &permit.caller);
        let (mut meter, mut counted) = (Meter::default(), Ok(()));
        for _ in 0..=self.scene.caller.recent_requests.map_or(0, |count| count.0) {
            meter = Meter::default();
            meter.aim(rates.clone(), permit.is_shadowed());
            counted = self.ledger.confirm(&permit.caller, &mut meter).await.map_err(refusal_of);
        }
        let facts = meter.quota.map_or_else(String::new, |quota| {
            format!("{} of {} left in {}s, by {}", quota.remaining, quota.rate.limit, quota.rate.seconds, quota.name)
        });
        match meter.shadowed.pop() {
            Some(refusal) => self.report.let_through("rate limit", &facts, refusal),
            None => self.report.check("rate limit", &facts, counted)?,
        }
        Ok(meter)
    }

    /// The price that the body gave, or else the one in the look-up's answer.
    fn price(&mut self, money: &Money, in_body: Option<Price>) -> Result<Price, End> {
        let (source, price) = match in_body {
            Some(price) => ("body", Ok(price)),
            None => {
                let answer =
                    needed(&self.scene.lookup, "lookup", "the route reads its amount from a look-up's answer")?;
                ("look-up", looked_up(money, parse_answer(answer), &self.loaded.policy))
            }
        };
        let facts = price.as_ref().map_or("unreadable".to_owned(), |price| format!("${}", price.amount));
        Ok(self.report.check("amount", &format!("{facts}, from the {source}"), price)?)
    }

    async fn guards(&self, permit: &Permit, amount: Option<Usd>, credits: Option<i64>) -> Result<Vec<Guard>, End> {
        let tenant = &permit.caller.partition;
        let mut guards = Vec::new();
        if permit.needs_grant() {
            let facts = match self.scene.caller.grant.map(|covers| covers.0.0) {
                Some(Some(most)) => format!("up to ${most}"),
                Some(None) => "for any amount".to_owned(),
                None => "none".to_owned(),
            };
            guards.push(("treasury grant", facts, Refusal::GrantRequired.reason()));
        }
        if let Some(required) = credits {
            let balance = self.ledger.balance(tenant).await?.balance;
            let reason = Refusal::InsufficientCredits { balance, required }.reason();
            guards.push(("credits", format!("costs {required} of {balance}"), reason));
        }
        let Some(amount) = amount else {
            return Ok(guards);
        };
        let spent = self.ledger.spend(tenant, &Period::BOTH.map(|period| (period, self.now))).await?;
        let sums = std::iter::once(format!("${amount}")).chain(spent.iter().map(|used| format!("${used} + ${amount}")));
        let ceilings =
            [("per_tx ceiling", Limit::PerTx), ("daily ceiling", Limit::Daily), ("monthly ceiling", Limit::Monthly)];
        guards.extend(ceilings.into_iter().zip(sums).map(|((name, which), sum)| {
            let facts = permit.limit(which).map_or("none in test".to_owned(), |limit| format!("{sum} of ${limit}"));
            (name, facts, which.as_str())
        }));
        Ok(guards)
    }

    /// The answer can raise the amount, never lower it.
    fn settle(&mut self, money: &Money, price: &Price) {
        let answer = self.scene.answer.as_deref().map(parse_answer);
        if let Some(settled) = answer.and_then(|answer| money.settled(answer.as_ref(), price)) {
            let counted = settled.max(price.amount);
            self.report.pass("settled", &format!("${settled} moved; ${counted} is counted"));
            self.report.amount = Some(counted);
        }
    }
}
