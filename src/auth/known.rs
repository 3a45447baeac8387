//! Who a bearer token stands for.

use std::sync::{Arc, atomic::AtomicI64};

use super::jwt::Session;
use crate::{
    domain::{Controls, Identity},
    gate::Caller,
};

pub enum Principal {
    Known(Arc<Known>),
    /// A signed-in user who belongs to no tenant.
    Newcomer(Arc<Identity>),
    Unknown,
}

/// A caller as the cache holds it.
pub struct Known {
    pub caller: Arc<Caller>,
    pub(crate) is_email_verified: bool,
    pub(crate) controls: Option<Arc<Controls>>,
    pub(super) session: Option<Session>,
    pub(super) use_noted_at: AtomicI64,
}

impl Known {
    pub(crate) fn of(caller: Arc<Caller>) -> Self {
        Self { caller, is_email_verified: false, controls: None, session: None, use_noted_at: AtomicI64::new(0) }
    }

    pub(super) fn loaded((caller, controls): (Caller, Controls)) -> Self {
        Self { controls: Some(controls.into()), ..Self::of(caller.into()) }
    }
}
