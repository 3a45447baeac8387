//! Text with `{name}` placeholders, called holes, that are filled in for each request.

use super::yaml::FromText;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Template {
    /// Each hole's name, with the text before it.
    holes: Vec<(String, String)>,
    tail: String,
}

impl Template {
    /// Braces that `is_hole` does not recognise stay as text.
    pub fn new(text: &str, is_hole: impl Fn(&str) -> bool) -> Self {
        let mut pieces = text.split('{');
        let mut template = Self { holes: Vec::new(), tail: pieces.next().unwrap_or_default().to_owned() };
        for piece in pieces {
            match piece.split_once('}').filter(|(name, _)| is_hole(name)) {
                Some((name, after)) => {
                    let before = std::mem::replace(&mut template.tail, after.to_owned());
                    template.holes.push((before, name.trim_start_matches('*').to_owned()));
                }
                None => template.tail.extend(["{", piece]),
            }
        }
        template
    }

    pub fn holes(&self) -> impl Iterator<Item = &str> {
        self.holes.iter().map(|(_, name)| name.as_str())
    }

    /// The text that it was made from, but for the `*` of a `{*name}`.
    pub(crate) fn written(&self) -> String {
        self.fill(|hole| Some(format!("{{{hole}}}"))).unwrap_or_default()
    }

    /// Fills every hole, or names the first that has no value.
    pub fn fill<V: AsRef<str>>(&self, value: impl Fn(&str) -> Option<V>) -> Result<String, &str> {
        let mut filled = String::new();
        for (before, name) in &self.holes {
            filled.extend([before, value(name).ok_or(name.as_str())?.as_ref()]);
        }
        Ok(filled + &self.tail)
    }
}

impl FromText for Template {
    fn from_text(text: &str) -> Result<Self, String> {
        if text.is_empty() { Err("must not be empty".to_owned()) } else { Ok(Self::new(text, |_| true)) }
    }
}
