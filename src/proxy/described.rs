//! The proxy's own reading of a request that came over no connection, for `tollgate test` and `tollgate explain`.

use http::{HeaderMap, Method, Uri};
use pingora::http::RequestHeader;

use super::{
    cost::{self, Cost},
    exchange::Call,
    shape,
};
use crate::{
    config::Limits,
    domain::Refusal,
    gate::Permit,
    policy::{Policy, RequestPath},
};

pub struct Described<'a> {
    pub method: &'a Method,
    pub uri: Uri,
    pub headers: HeaderMap,
    pub body: &'a [u8],
    pub limits: &'a Limits,
}

impl Described<'_> {
    pub fn check_shape(&self) -> Result<RequestPath<'_>, Refusal> {
        let mut head = RequestHeader::build_no_case(self.method, self.uri.to_string().as_bytes(), None)
            .map_err(|_| Refusal::invalid("path", "cannot be read"))?;
        for (name, value) in &self.headers {
            head.append_header(name, value).map_err(|_| Refusal::invalid(name.as_str(), "cannot be read"))?;
        }
        shape::check(&head, self.limits)?;
        let path = RequestPath::parse(self.uri.path())?;
        shape::idempotency_key(&self.headers).map(|_| path)
    }

    pub fn cost(&self, permit: &Permit, policy: &Policy) -> Result<Cost, Refusal> {
        let (path, limit) = (RequestPath::parse(self.uri.path())?, *self.limits.held_body);
        let call = Call { route: &permit.route, method: self.method, uri: &self.uri, path, idempotency_key: None };
        if cost::is_held(permit) && self.body.len() > limit {
            return Err(Refusal::BodyTooLarge { limit });
        }
        cost::refuse_method_override(&call, &self.headers, self.body, limit)?;
        Cost::read(&call, permit, policy, &self.headers, self.body, limit)
    }
}
