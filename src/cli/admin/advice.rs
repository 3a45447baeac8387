//! What to do next when a call to the admin API fails.

const CHECK_URL: &str =
    "Set TOLLGATE_ADMIN_URL or --url to the gateway's `admin.listen`, with no path, such as http://127.0.0.1:8081.";

/// A part of the failure's message, and the advice for it. The first that fits is given.
const ADVICE: &[(&str, &str)] = &[
    ("(401 ", "The gateway does not know this token. Use one of `admin.tokens` in its deployment file."),
    ("Connection refused", "Start the gateway with `tollgate serve`, or set TOLLGATE_ADMIN_URL to its `admin.listen`."),
    ("peer certificate", "Use the host name in the gateway's certificate, and set SSL_CERT_FILE to its authority."),
    ("corrupt message", "That listener does not use TLS. Write http:// in its address."),
    ("no answer within", "It may still have been done. Look at the gateway's log before you try again."),
    ("no answer from", CHECK_URL),
    ("without JSON", CHECK_URL),
    ("must start with http", CHECK_URL),
    ("No such route", CHECK_URL),
    ("No such tenant", "Name a tenant by its id. `tollgate admin tenants list` shows them."),
    ("No such key", "Name a key by its id. `tollgate admin keys list TENANT` shows them, for one --kind at a time."),
    ("No such hold", "`tollgate admin holds list TENANT` shows the ids."),
    ("this id exists already", "Choose another --id, or go on with the tenant that has it."),
    (
        "is sandbox_only",
        "First run `tollgate admin declare TENANT --use-case TEXT --accepted-terms`, and then approve the tenant.",
    ),
    ("is declaration_pending", "Its declaration is waiting for `tollgate admin approve TENANT`."),
    ("(503 ", "The gateway is stopping, or cannot reach its store. Look at its log, and try again."),
];

pub fn added_to(failure: String) -> String {
    let first_line = failure.lines().next().unwrap_or_default();
    match ADVICE.iter().find(|(part, _)| first_line.contains(part)) {
        Some((_, advice)) => format!("{failure}\n{advice}"),
        None => failure,
    }
}
