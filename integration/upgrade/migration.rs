//! From format version 1 to 2, and the way back.

use super::*;

#[tokio::test]
async fn a_migration_waits_for_the_old_release_and_only_an_export_leads_back() {
    let releases = Releases::on(&Store::redis().await).await;
    let old = releases.old.start().await;
    let tenant = old.approved_tenant().await;
    let key = tenant.api_key("live").await;
    pay(&key, 10).await.expect(200);
    let refused = releases.new.run(&["migrate"]).await;
    assert!(!refused.status.success() && refused.stderr.contains("older release"), "{refused:?}");
    drop(old);

    eventually("the old gateway counts as gone", async || releases.new.run(&["migrate"]).await.status.success()).await;

    let started = releases.old.run(&["serve"]).await;
    assert!(!started.status.success() && started.stderr.contains("version 2"), "{started:?}");
    let (new, holds) = (releases.new.start().await, format!("/admin/v1/tenants/{}/holds", tenant.id));
    pay(&key.via(&new), 20).await.expect(200);
    let listed = new.admin().list(&holds).await;
    assert_eq!(column(&listed, "amount"), json!([20, 10]));

    let back = Releases::on(&Store::redis().await).await;
    import(&back.old, &releases.new.run(&["export"]).await.succeeded().stdout).await.succeeded();
    assert_eq!(column(&back.old.start().await.admin().list(&holds).await, "id"), column(&listed, "id"));
}
