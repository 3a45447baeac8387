//! `tollgate migrate`: raises the store to the latest format.

use super::{advice, terminal::print};
use crate::store::{self, FORMAT_VERSION, Location, StoreSettings};

pub async fn run(settings: StoreSettings) -> Result<(), String> {
    let Location::Redis(redis) = &settings.location else {
        return print("A SQLite store needs no migration.\n");
    };
    if !store::migrate(redis, &settings).await.map_err(|error| advice::on_store(&settings.location, &error))? {
        return Err("A gateway of an older release has used the store in the last 10 seconds.\n\
                    Stop it for good, wait that long, and run this again. If it had only just started, the version \
                    may be raised already."
            .to_owned());
    }
    print(&format!("The store has format version {FORMAT_VERSION}. Restart the gateways, so that each writes it.\n"))
}
