//! One attempt at changing a tenant's records, for use under [`retrying`](crate::store::retrying).
//!
//! The transaction is guarded by the epoch at which the caller's permit was last checked. Whatever takes a caller's
//! authority away raises the epoch, so no change of theirs can land after it.

use serde::de::DeserializeOwned;
use serde_json::Value;

use super::call::{Call, TenantCall};
use crate::{
    domain::{Credential, CredentialStatus, Environment, Kind, Member, Refusal, Tenant},
    gate::{Epoch, Permit},
    ledger::{Charge, Priority},
    store::{Failure, Key, Stored, Table, Txn},
};

pub struct Change<'a> {
    call: &'a Call,
    epoch: Epoch,
    /// As it is at the epoch. [`Self::save_tenant`] writes it back.
    pub tenant: Tenant,
    pub txn: Txn,
    /// Whose storage budget it counts against. What belongs to neither environment counts as test.
    pub environment: Environment,
    /// `None` for a change that no budget may refuse.
    pub priority: Option<Priority>,
    /// The storage that it takes beyond the records in `txn`.
    pub charge: Charge,
}

impl TenantCall {
    pub async fn begin(&self) -> Result<Change<'_>, Refusal> {
        let (tenant, epoch) = self.db().tenant(&self.tenant.id).await?.ok_or(Refusal::NotFound("tenant"))?;
        if let Some(permit) = self.permit().filter(|permit| permit.caller.epoch != epoch) {
            self.check_permit_again(permit, &tenant).await?;
        }
        Ok(Change::new(self, tenant, epoch))
    }

    /// One of the tenant's records.
    pub async fn get<T: DeserializeOwned>(&self, key: Key) -> Result<Option<Stored<T>>, Refusal> {
        Ok(self.db().get(&self.tenant.id, key).await?)
    }

    /// Checks what can change under a permit: the credential or membership, and the tenant's state.
    async fn check_permit_again(&self, permit: &Permit, tenant: &Tenant) -> Result<(), Refusal> {
        let caller = &permit.caller;
        let record = Table::of_kind(caller.kind).key(&*caller.rate_key);
        if let Some(before) = &caller.member {
            let now = self.get::<Member>(record).await?;
            if !now.is_some_and(|now| now.id == before.id && now.role >= before.role) {
                return Err(Refusal::forbidden("This user's membership changed while the request ran"));
            }
        } else if caller.kind != Kind::User {
            let held = self.get::<Credential>(record).await?.ok_or(Refusal::BadCredential(caller.kind))?;
            // A key that was rotated meanwhile ends sooner, and must not mint one that expires at its former end.
            let ends_sooner = held.ends_at().is_some_and(|end| caller.ends_at.is_none_or(|known| end < known));
            if ends_sooner || held.status(self.now) != CredentialStatus::Active {
                return Err(Refusal::BadCredential(caller.kind));
            }
        }
        if !tenant.active {
            return Err(Refusal::TenantInactive);
        }
        if permit.standing.environment == Environment::Live && !tenant.is_approved() {
            return Err(Refusal::LiveGate(tenant.status));
        }
        Ok(())
    }
}

impl<'a> Change<'a> {
    /// A tenant that does not exist yet is at epoch zero.
    pub fn new(call: &'a Call, tenant: Tenant, epoch: Epoch) -> Self {
        let txn = Txn { epoch: Some(epoch), ..Txn::new(tenant.id.as_str()) };
        let charge = call.services.ledger.storage.charge(&txn.partition, call.now);
        Self { call, epoch, tenant, txn, environment: Environment::Test, priority: Some(Priority::Upkeep), charge }
    }

    pub fn audit(&mut self, action: &str, target: &str, details: Value) {
        self.call.db().audit(&mut self.txn, &self.call.cause, self.call.now, action, target, details);
    }

    /// For every change that could alter a verdict.
    pub fn raise_epoch(&mut self) {
        self.txn.raise_epoch(self.epoch, self.call.now);
    }

    /// Writes the tenant back, with the audit event that says why.
    pub fn save_tenant(&mut self, action: &str, details: Value) {
        // A change may save the tenant for two reasons, and must write and count it once.
        self.txn.puts.retain(|put| put.key != Key::TENANT && put.key != Key::EPOCH);
        self.txn.put(Key::TENANT, &self.tenant, None);
        self.raise_epoch();
        self.audit(action, &self.tenant.id.clone(), details);
    }

    /// Refuses because of what was read, but first waits until the replicas have that. A caller takes "gone" or "done
    /// already" for success, and a failover could otherwise still undo it.
    pub async fn refuse(self, refusal: Refusal) -> Failure {
        let barrier = Txn { epoch: self.txn.epoch, expects: self.txn.expects, ..Txn::new(self.txn.partition) };
        match self.call.db().commit(barrier).await {
            Ok(()) => refusal.into(),
            Err(failure) => failure,
        }
    }

    /// Gives the tenant as it now is.
    pub async fn commit(self) -> Result<Tenant, Failure> {
        let storage = &self.call.services.ledger.storage;
        let priority = self.priority.filter(|_| !self.call.is_operator());
        storage.commit(self.txn, self.charge, storage.budget(&self.tenant, self.environment), priority).await?;
        Ok(self.tenant)
    }
}
