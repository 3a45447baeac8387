//! Every Redis key name. A partition is a hash tag, so all that a transaction touches lies in one cluster slot.

use crate::{
    domain::{Keyword, RateCheck},
    store::{Key, Table},
};

#[derive(Clone)]
pub struct Names {
    pub prefix: String,
}

impl Names {
    fn name(&self, partition: &str, group: &str, id: &str) -> String {
        [&self.prefix, ":{", partition, "}:", group, ":", id].concat()
    }

    pub fn record(&self, partition: &str, table: Table, id: &str) -> String {
        self.name(partition, table.as_str(), id)
    }

    /// The ordered set of a listed table's ids.
    pub fn order(&self, partition: &str, table: Table) -> String {
        self.name(partition, "order", table.as_str())
    }

    /// The window is part of the name, so that a shortened one does not wait for the old one's entries.
    pub fn rate(&self, partition: &str, check: &RateCheck) -> String {
        format!("{}:{{{partition}}}:rate:{}:{}", self.prefix, check.rate.seconds, check.key)
    }

    /// Written only to have a write to wait for.
    pub fn pulse(&self, partition: &str) -> String {
        self.name(partition, "pulse", "")
    }

    pub fn format(&self) -> String {
        format!("{}:format", self.prefix)
    }

    pub fn all(&self) -> String {
        format!("{}:{{*", self.prefix)
    }

    /// The partition and key of a record, from its name.
    pub fn parse(&self, name: &str) -> Option<(String, Key)> {
        let (partition, rest) = name.strip_prefix(&self.prefix)?.strip_prefix(":{")?.split_once("}:")?;
        let (table, id) = rest.split_once(':')?;
        let table = Table::ALL.iter().find(|known| known.as_str() == table)?;
        Some((partition.to_owned(), table.key(id)))
    }
}
