//! The README and the pages on setting up, followed as written, but with mocks and free ports.

use super::{
    folder::Folder,
    manual::{blocks, read},
    pages::{Page, follow},
};
use crate::{
    harness::*,
    presets::{localstripe::LocalStripe, mock::secret},
};

/// Free ports, in place of 8080 and 8081.
struct Ports {
    public: Port,
    admin: Port,
}

impl Ports {
    fn reserve() -> Self {
        Self { public: Port::reserve(), admin: Port::reserve() }
    }

    /// Shell lines that lead `tollgate admin`, and a deployment file from `init`, to these ports.
    fn variables(&self) -> String {
        let (public, admin) = (self.public.address(), self.admin.address());
        format!("export TOLLGATE_LISTEN={public} TOLLGATE_ADMIN_LISTEN={admin} TOLLGATE_ADMIN_URL=http://{admin}")
    }

    fn page(&self, path: &str) -> Page {
        Page::read(path)
            .replace("127.0.0.1:8080", &self.public.address().to_string())
            .replace("127.0.0.1:8081", &self.admin.address().to_string())
    }
}

fn in_front_of(page: Page, api: &Upstream) -> Page {
    page.replace("http://127.0.0.1:3000", &api.live_url()).replace("http://127.0.0.1:3001", &api.test_url())
}

/// The README without the subsections that are for the other kind of API.
fn readme_without(ports: &Ports, headings: [&str; 2]) -> Page {
    let text = read("README.md");
    let mut page = Page::read("README.md");
    for heading in headings {
        let (_, rest) = text.split_once(&format!("\n### {heading}\n")).expect(heading);
        let subsection = rest.split("\n##").next().unwrap();
        page = page.replace(subsection, &"\n".repeat(subsection.matches('\n').count()));
    }
    page.replace("127.0.0.1:8080", &ports.public.address().to_string())
}

/// The first block of a page in this language.
fn first_block(path: &str, language: &str) -> String {
    blocks(&read(path)).into_iter().find(|block| block.language == language).unwrap().text
}

/// `demo.rs` runs the commands that `make demo` prints. Building the project cannot be done inside its tests.
#[test]
fn the_readmes_make_targets_exist() {
    let (readme, makefile) = (read("README.md"), read("Makefile"));
    let targets: Vec<_> = readme.split("`make ").skip(1).map(|rest| rest.split_once('`').unwrap().0).collect();

    assert!(targets.contains(&"demo") && targets.contains(&"test"), "{targets:?}");
    for target in targets {
        assert!(makefile.contains(&format!("\n{target}:")), "make {target}");
    }
}

#[tokio::test]
async fn a_preset_leads_to_a_refused_payment_and_the_providers_own_client_works() {
    let (stripe, ports) = (LocalStripe::start().await, Ports::reserve());
    let readme = readme_without(&ports, ["Your own API", "To your own API"])
        .replace("https://api.stripe.com", &format!("http://{}", stripe.address))
        .replace("sk_test_yours", &secret("test"));
    let client = first_block("docs/existing-api.md", "js").replace("8080", &ports.public.number().to_string());
    let folder = Folder::empty().with("pay.mjs", client);
    std::os::unix::fs::symlink(project_file("node_modules"), folder.path().join("node_modules")).unwrap();

    let pages = [readme, Page::read("docs/existing-api.md").section("Start from a preset")];
    follow(&folder, &ports.variables(), &pages).await;

    // Only the payment with the test key arrived.
    assert_eq!(stripe.charged().await, [15000]);
    assert!(folder.read("policies/limits.yaml").contains("ceilings"));
}

#[tokio::test]
async fn an_openapi_document_leads_to_a_refused_payment() {
    let (api, ports) = (Upstream::start().await, Ports::reserve());
    let readme = || in_front_of(readme_without(&ports, ["A payment provider", "To the payment provider"]), &api);
    let smaller = readme().section("3. See a payment refused").replace("15000", "2500").replace("```json", "```");
    let setup = format!("{}\n{}", ports.variables(), first_block("docs/openapi.md", "sh"));

    let output = follow(&Folder::empty(), &setup, &[readme(), smaller]).await;

    assert!(!output.contains("warning"), "{output}");
    let paid: Vec<_> = api.seen().iter().map(|seen| (seen.target, seen.json()["amount_cents"].clone())).collect();
    assert_eq!(paid, [("live", json!(2500))]);
}

#[tokio::test]
async fn the_adoption_page_goes_from_shadow_mode_on_sqlite_to_enforcing_on_redis() {
    let (api, redis, ports) = (Upstream::start().await, Store::redis().await, Ports::reserve());
    let page = in_front_of(ports.page("docs/adopting.md"), &api).replace("redis://127.0.0.1:6379", &redis.url());

    follow(&Folder::empty(), &ports.variables(), &[page]).await;

    let paid: Vec<_> = api.seen().iter().map(|seen| (seen.target, seen.json()["amount_cents"].clone())).collect();
    assert_eq!(paid, [15000, 20000, 15000].map(|cents| ("live", json!(cents))));
    assert!(api.last().header("authorization").unwrap().starts_with("Bearer acme-"));
}

#[tokio::test]
async fn the_commands_page_shows_what_they_print() {
    let ports = Ports::reserve();
    follow(&Folder::empty(), &ports.variables(), &[ports.page("docs/commands.md")]).await;
}

#[tokio::test]
async fn the_openapi_page_shows_the_draft_and_the_warnings() {
    follow(&Folder::empty(), "", &[Page::read("docs/openapi.md")]).await;
}

#[tokio::test]
async fn an_api_described_by_hand_passes_its_test() {
    follow(&Folder::empty(), "", &[Page::read("docs/existing-api.md").section("Describe the API yourself")]).await;
}
