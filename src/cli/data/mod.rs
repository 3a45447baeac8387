//! `tollgate export` and `tollgate import`: a backup, and the way from one store to another.

mod file;
mod places;
mod progress;

use std::{
    collections::BTreeMap,
    io::{self, BufWriter, IsTerminal},
    path::Path,
    time::Duration,
};

use futures::{StreamExt, TryStreamExt, stream};
use indicatif::ProgressBar;

use super::{
    advice,
    terminal::{counted, print, print_note},
};
use crate::{
    gate::Epoch,
    ledger::freeze_to_import,
    store::{
        self, Key, Location, Row, Store, StoreError, StoreSettings, Table, Txn,
        controls::{self, is_control},
    },
    system,
};
use file::{Name, Records};

/// A gateway's timeout is set for one request, and is too short for a batch.
const MIN_TIMEOUT: Duration = Duration::from_secs(30);
const BATCH: usize = 200;
const BATCHES_AT_ONCE: usize = 16;

pub async fn export(settings: StoreSettings) -> Result<(), String> {
    if let Location::Sqlite(path) = &settings.location
        && path.try_exists().is_ok_and(|exists| !exists)
    {
        let advice = "Check `store.url`. A gateway creates the file when it first runs.";
        return Err(format!("{} does not exist, so there is nothing to export\n{advice}", path.display()));
    }
    let settings = with_long_timeout(settings);
    // A progress line would be drawn among the records.
    let progress = if io::stdout().is_terminal() { ProgressBar::hidden() } else { progress::counter("Exporting") };
    let unwritten = |error: &io::Error| format!("cannot write the export: {error}\nWhat was written is incomplete.");
    let (mut writer, mut write_failure) = (file::Writer::new(BufWriter::new(io::stdout())), None);
    let mut write = |row| {
        progress.inc(1);
        writer.add(row).inspect_err(|error| write_failure = Some(unwritten(error)))
    };
    let scanned = store::scan(&settings, &mut write).await;
    scanned.map_err(|error| write_failure.unwrap_or_else(|| advice::on_store(&settings.location, &error)))?;
    let count = writer.finish().map_err(|error| unwritten(&error))?;
    progress.finish_and_clear();
    print_note(&format!("Exported {}.", counted(count, "record")));
    Ok(())
}

/// Makes the store hold what the file holds. Two stores' spend cannot be merged, so whatever else is there either
/// stops the import or, with `replace`, is deleted.
pub async fn import(settings: StoreSettings, path: &Path, replace: bool) -> Result<(), String> {
    let untouched = |cause: String| format!("{cause}\nNothing was imported.");
    let checking = progress::spinner("Checking the file");
    let mut records = file::read(path).map_err(untouched)?;
    drop(checking);
    spread_fleet_freeze(&mut records, &settings);

    let settings = with_long_timeout(settings);
    let store_failed = |error| untouched(advice::on_store(&settings.location, &error));
    let store = store::open(&settings).map_err(store_failed)?;
    let present = Present::survey(&settings, &records).await.map_err(store_failed)?;
    if let Some((partition, table, _)) = present.others.first().filter(|_| !replace) {
        return Err(untouched(format!(
            "The store holds {} that the file lacks or has otherwise, such as one in `{table}` of `{partition}`.\n\
             Import into an empty store, or pass --replace to lose everything that is not in the file.",
            counted(present.others.len(), "record")
        )));
    }

    if records.keys().any(|(_, table, id)| is_control(*table, id))
        && !store.require_controls().await.map_err(store_failed)?
    {
        let cause = "The file holds a freeze, key limits or payees, and a gateway of an older release, which would not \
                     enforce them, has used the store in the last 10 seconds. Stop it first.";
        return Err(untouched(cause.to_owned()));
    }

    let tenants = records.keys().filter(|(_, table, _)| *table == Table::Tenant).count();
    let done = format!("Imported {} of {}.\n", counted(records.len(), "record"), counted(tenants, "tenant"));
    load(&*store, records, present)
        .await
        .map_err(|error| format!("{error}\nThe import is incomplete. Run the same command again to finish it."))?;
    print(&done)
}

fn spread_fleet_freeze(records: &mut Records, settings: &StoreSettings) {
    let name = |partition: &str| (partition.to_owned(), controls::freeze().table, controls::freeze().id);
    let copies = freeze_to_import(settings, |partition| Some(&records.get(&name(partition))?.body));
    if let Some((newest, partitions)) = copies
        && let Some(record) = records.get(&name(newest)).cloned()
    {
        records.extend(partitions.iter().map(|partition| (name(partition), record.clone())));
    }
}

fn with_long_timeout(settings: StoreSettings) -> StoreSettings {
    StoreSettings { timeout: settings.timeout.max(MIN_TIMEOUT), ..settings }
}

/// What the store holds before an import.
#[derive(Default)]
struct Present {
    epochs: BTreeMap<String, Epoch>,
    /// The records that are not exactly the file's.
    others: Vec<Name>,
}

impl Present {
    async fn survey(settings: &StoreSettings, records: &Records) -> Result<Self, StoreError> {
        let (mut present, progress) = (Self::default(), progress::counter("Reading the store"));
        let mut note = |Row { partition, key, body, .. }| {
            progress.inc(1);
            if key.table == Table::Epoch {
                present.epochs.insert(partition, body.parse().unwrap_or(0));
            } else if file::is_exported(key.table) {
                let name = (partition, key.table, key.id);
                if records.get(&name).is_none_or(|record| record.body != body) {
                    present.others.push(name);
                }
            }
            Ok(())
        };
        store::scan(settings, &mut note).await?;
        present.others.sort_unstable();
        Ok(present)
    }
}

/// A tenant with no epoch is served by no gateway. Epochs go first and return last, so that an import that breaks off
/// leaves no tenant running without its spend or its revocations; and they return higher, so that no cache is trusted.
async fn load(store: &dyn Store, records: Records, present: Present) -> Result<(), StoreError> {
    let delete = |txn: &mut Txn, key| txn.deletes.push(key);
    let tenants = records.keys().filter(|(_, table, _)| *table == Table::Tenant);
    let epochs: Vec<_> = tenants.map(|(id, ..)| (id.clone(), present.epochs.get(id).copied().unwrap_or(0))).collect();

    write(store, present.epochs.into_keys().map(|tenant| (tenant, Key::EPOCH)), delete).await?;
    let progress = progress::bar("Importing", present.others.len() + records.len());
    let others = present.others.into_iter().inspect(|_| progress.inc(1));
    write(store, others.map(|(partition, table, id)| (partition, table.key(id))), delete).await?;
    let records = records
        .into_iter()
        .inspect(|_| progress.inc(1))
        .map(|((partition, table, id), record)| (partition, (table.key(id), record)));
    write(store, records, |txn, (key, record)| {
        txn.put_raw(key, record.body, record.expires_at.map(|end| end.since(system::now())));
    })
    .await?;
    write(store, epochs.into_iter(), |txn, before| {
        txn.raise_epoch(before, system::now());
        txn.epoch = None;
    })
    .await
}

/// Applies changes that come sorted by partition, a batch at a time.
async fn write<C>(
    store: &dyn Store,
    changes: impl Iterator<Item = (String, C)>,
    add: impl Fn(&mut Txn, C),
) -> Result<(), StoreError> {
    let mut changes = changes.peekable();
    let batches = std::iter::from_fn(|| {
        let partition = changes.peek()?.0.clone();
        let mut txn = Txn { durable: true, ..Txn::new(partition.as_str()) };
        let batch = std::iter::from_fn(|| changes.next_if(|(next, _)| *next == partition)).take(BATCH);
        batch.for_each(|(_, change)| add(&mut txn, change));
        Some(txn)
    });
    let applied = stream::iter(batches).map(|txn| store.apply(txn)).buffer_unordered(BATCHES_AT_ONCE);
    applied.try_for_each(async |_| Ok(())).await
}
