//! Every Redis key name. A partition is a hash tag, so all that a transaction touches lies in one cluster slot.

use crate::{
    domain::Keyword,
    store::{Key, Table},
};

#[derive(Clone)]
pub struct Names {
    pub prefix: String,
}

impl Names {
    fn write(&self, name: &mut String, partition: &str, group: &str, id: &str) {
        name.extend([&self.prefix, ":{", partition, "}:", group, ":", id]);
    }

    pub fn write_record(&self, name: &mut String, partition: &str, table: Table, id: &str) {
        self.write(name, partition, table.as_str(), id);
    }

    /// The ordered set of a listed table's ids.
    pub fn write_order(&self, name: &mut String, partition: &str, table: Table) {
        self.write(name, partition, "order", table.as_str());
    }

    /// The window is part of the name, so that a shortened one does not wait for the old one's entries.
    pub fn write_rate(&self, name: &mut String, partition: &str, seconds: u32, key: &str) {
        self.write(name, partition, "rate", itoa::Buffer::new().format(seconds));
        name.extend([":", key]);
    }

    /// Holds nothing. A script writes it to learn whether Redis takes writes, and to have a write to wait for.
    pub fn write_pulse(&self, name: &mut String, partition: &str) {
        self.write(name, partition, "pulse", "");
    }

    pub fn record(&self, partition: &str, table: Table, id: &str) -> String {
        written(|name| self.write_record(name, partition, table, id))
    }

    pub fn order(&self, partition: &str, table: Table) -> String {
        written(|name| self.write_order(name, partition, table))
    }

    pub fn pulse(&self, partition: &str) -> String {
        written(|name| self.write_pulse(name, partition))
    }

    /// One gateway's count of its heartbeats.
    pub fn beats(&self, partition: &str, gateway: &str) -> String {
        written(|name| self.write(name, partition, "beats", gateway))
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

fn written(write: impl FnOnce(&mut String)) -> String {
    let mut name = String::with_capacity(128);
    write(&mut name);
    name
}
