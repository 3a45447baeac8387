//! How `lookup` and `exclusive` refer to a record: by text that is filled in from a request's path and document.

use super::{
    Template,
    amount::{Node, Query},
    path,
    yaml::FromText,
};
use crate::domain::Refusal;

const MAX_ID: usize = 255;

/// One or more alternatives, of which a request must fill exactly one.
#[derive(Debug)]
pub(crate) struct Reference(Vec<Alternative>);

#[derive(Debug)]
struct Alternative {
    template: Template,
    /// The holes that the document fills, by name.
    fields: Vec<(String, Query)>,
}

/// What fills one hole.
pub(crate) enum Filler<'a> {
    /// The name of one of the path's parameters.
    Parameter(&'a str),
    /// An id from the document, which is safe as one segment of a path once it is encoded.
    Field(&'a str),
}

impl Reference {
    /// The alternatives as they are written: joined by ` | `, where any has a hole for the document.
    pub fn split(text: &str) -> Vec<&str> {
        if text.contains("{$") { text.split(" | ").map(str::trim).collect() } else { vec![text] }
    }

    pub fn new(templates: Vec<Template>) -> Result<Self, String> {
        let mut alternatives = Vec::new();
        for template in templates {
            let field = |hole: &str| match Query::from_text(hole) {
                Ok(path) => Ok((hole.to_owned(), path)),
                Err(cause) => Err(format!("`{{{hole}}}` {cause}")),
            };
            let fields = template.holes().filter(|hole| hole.starts_with('$')).map(field).collect::<Result<_, _>>()?;
            alternatives.push(Alternative { template, fields });
        }
        if alternatives.len() > 1 && alternatives.iter().any(|alternative| alternative.fields.is_empty()) {
            return Err("has an alternative with no `{$.field}`, so no request could choose another".to_owned());
        }
        Ok(Self(alternatives))
    }

    pub fn templates(&self) -> impl Iterator<Item = &Template> {
        self.0.iter().map(|alternative| &alternative.template)
    }

    pub fn parameters(&self) -> impl Iterator<Item = &str> {
        self.templates().flat_map(Template::holes).filter(|hole| !hole.starts_with('$'))
    }

    pub fn paths(&self) -> impl Iterator<Item = &Query> {
        self.0.iter().flat_map(|alternative| &alternative.fields).map(|(_, path)| path)
    }

    pub fn fill(&self, document: Node, spell: impl Fn(Filler) -> Option<String>) -> Result<String, Refusal> {
        let chosen = self.choose(document)?;
        let mut ids = Vec::new();
        for (hole, path) in &chosen.fields {
            ids.push((hole, id(path, document).map_err(|cause| Refusal::invalid(path.to_string(), cause))?));
        }
        let filled = chosen.template.fill(|hole| match ids.iter().find(|(name, _)| *name == hole) {
            Some((_, id)) => spell(Filler::Field(id)),
            None => spell(Filler::Parameter(hole)),
        });
        filled.map_err(|hole| Refusal::invalid(hole, "is missing"))
    }

    fn choose(&self, document: Node) -> Result<&Alternative, Refusal> {
        if let [only] = self.0.as_slice() {
            return Ok(only);
        }
        let is_given = |(_, path): &(String, Query)| path.values(document).next().is_some();
        let mut given = self.0.iter().filter(|alternative| alternative.fields.iter().all(is_given));
        let names = || self.paths().map(Query::to_string).collect::<Vec<_>>().join(" or ");
        match (given.next(), given.next()) {
            (Some(chosen), None) => Ok(chosen),
            (None, _) => Err(Refusal::invalid(names(), "is missing")),
            (Some(_), Some(_)) => Err(Refusal::invalid(names(), "must be given alone, not together")),
        }
    }
}

fn id(field: &Query, document: Node) -> Result<String, &'static str> {
    let mut found = field.values(document);
    let first = found.next().ok_or("is missing")?;
    let (Some(id), None) = (first.as_id(), found.next()) else {
        return Err("must be one id: text, or a whole number");
    };
    if id.is_empty() || id.len() > MAX_ID {
        return Err("must be an id of 1 to 255 bytes");
    }
    if path::check_decoded(&id).is_err() {
        return Err("must be a plain id, which cannot be read as a path");
    }
    Ok(id.into_owned())
}
