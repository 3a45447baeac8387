//! One request on the public listener: asks the pipeline, and does what it says.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Response, header::VARY};
use tokio::time::Instant;

use super::{
    Current, Gateway,
    client::{Client, incomplete_body},
    connections, own,
    report::Report,
    streamed::{Fault, Transfer},
    upstream::Sender,
};
use crate::{
    domain::Refusal,
    pipeline::{self, Action, Answer, Head, Usage},
};

/// Gives what keeps the connection from being closed to make room, which must last until the answer is flushed.
pub async fn serve(
    gateway: &Gateway,
    client: &mut Client<'_>,
    connection: &Arc<connections::State>,
) -> Option<connections::InUse> {
    let (current, head) = (gateway.current.load_full(), client.head());
    let (report, usage) = (Report::new(Arc::clone(connection)), Usage::default());
    let mut exchange = Exchange { gateway, current: &current, head: &head, client, report, usage };
    if let Err(refusal) = exchange.run().await {
        exchange.report.refused(&refusal);
        let block = exchange.usage.meter.block_behind(&refusal);
        block.into_iter().for_each(|block| exchange.report.blocked(block));
        let (rules, request_id) = (exchange.report.rules.as_deref(), head.request_id());
        exchange.reply(pipeline::refusal_response(&refusal, block, &current.settings, rules, request_id)).await;
    }
    let Exchange { mut report, usage, client, .. } = exchange;
    report.close(&head, &usage.meter, client.status, client.waited, *gateway.services.config.file.log.access);
    report.in_use.take()
}

struct Exchange<'a, 'c> {
    gateway: &'a Gateway,
    current: &'a Current,
    head: &'a Head,
    client: &'a mut Client<'c>,
    report: Report,
    usage: Usage,
}

impl Exchange<'_, '_> {
    /// Either answers the caller, or gives the refusal to answer with.
    async fn run(&mut self) -> Result<(), Refusal> {
        let Current { settings, targets } = self.current;
        let mut sender =
            Sender { targets, answer_limit: self.client.held_body_limit(), waited: Duration::ZERO, last_error: None };
        let (request, pipeline) = ((&**settings, self.head), &self.gateway.pipeline);
        let action = pipeline.run(request, self.client, &mut sender, &mut self.usage, &mut self.report).await;
        (self.report.upstream_time, self.report.upstream_error) = (sender.waited, sender.last_error);

        match action? {
            Action::Reply(response) => self.reply(response).await,
            Action::Serve { path, visitor, body } => {
                let mut response = Box::pin(own::call(&self.gateway.public, self.head, &path, visitor, body)).await?;
                if let Some(refusal) = response.extensions().get() {
                    self.report.refused(refusal);
                }
                self.stamp(response.headers_mut());
                Box::pin(own::deliver(self.client, response)).await;
            }
            Action::Deliver(Answer { head, body, rest: None }) => self.reply(Response::from_parts(head, body)).await,
            Action::Deliver(Answer { head, body, rest: Some(connection) }) => {
                Box::pin(self.pass_back(Transfer::of(connection), head, body)).await;
            }
            Action::Stream { outgoing, body } => {
                let started = Instant::now();
                let begun = Transfer::begin(self.client, self.head, targets, outgoing, body).await;
                self.report.upstream_time = started.elapsed();
                match begun {
                    Ok((transfer, head)) => {
                        self.report.forwarded();
                        self.pass_back(transfer, head, Bytes::new()).await;
                        self.report.upstream_time = started.elapsed();
                    }
                    Err(Fault::Caller) if self.client.is_sending() && !self.client.was_reset() => {
                        return Err(incomplete_body());
                    }
                    Err(Fault::Caller) => self.report.cut_short(&Fault::Caller),
                    Err(Fault::Upstream(error)) => {
                        self.report.upstream_error = Some(error);
                        return Err(error.refusal(None));
                    }
                }
            }
        }
        Ok(())
    }

    async fn pass_back(&mut self, transfer: Transfer, mut head: http::response::Parts, start: Bytes) {
        self.stamp(&mut head.headers);
        let (pipeline, settings, standing) = (&self.gateway.pipeline, &self.current.settings, self.report.standing);
        let request = self.head;
        let refused = || async move {
            match standing {
                Some(standing) => pipeline.until_refused(settings, request, standing).await,
                None => std::future::pending().await,
            }
        };
        if let Err(fault) = transfer.finish(self.client, head, start, refused).await {
            self.report.cut_short(&fault);
        }
    }

    fn stamp(&self, headers: &mut HeaderMap) {
        let (settings, rules) = (&self.current.settings, self.report.rules.as_deref());
        self.report.stamp(self.head, &self.usage.meter, headers);
        if self.report.standing.is_some()
            && let Some(upstream) = rules.and_then(|rules| settings.upstream_of(&rules.route))
        {
            for name in &upstream.dialect.client_auth.headers {
                headers.append(VARY, HeaderValue::from_name(name.clone()));
            }
        }
        pipeline::stamp_cors(&self.head.headers, rules.map(|rules| &*rules.route), &settings.policy, headers);
    }

    async fn reply(&mut self, mut response: Response<Bytes>) {
        self.stamp(response.headers_mut());
        Box::pin(self.client.reply(response)).await;
    }
}
