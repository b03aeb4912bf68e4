//! Where a host refused something. A refusal carries that as three further names of its request.

use lazaret_format::Subject;

use super::escaped_id;

const NAMESPACES: [&str; 3] = ["guard-host/", "guard-path/", "guard-program/"];
/// A longer text loses its start, since the end of a path says the most.
const TEXT_BYTES_MAX: usize = 1_024;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Place {
    pub host: Option<String>,
    pub path: Option<String>,
    /// The program that asked.
    pub program: Option<String>,
}

impl Place {
    pub fn names(&self) -> Vec<Subject> {
        let name = |(namespace, text): (&&str, &Option<String>)| {
            let text = escaped_id(text.as_deref().filter(|text| !text.is_empty())?);
            let start = text.ceil_char_boundary(text.len().saturating_sub(TEXT_BYTES_MAX));
            Some(Subject::Id(format!("{namespace}{}{}", if start > 0 { "…" } else { "" }, &text[start..])))
        };
        NAMESPACES.iter().zip([&self.host, &self.path, &self.program]).filter_map(name).collect()
    }

    /// Its texts keep their percent escapes.
    pub fn among(names: &[Subject]) -> Self {
        let [host, path, program] = NAMESPACES
            .map(|namespace| names.iter().find_map(|name| text_in(namespace, name)).map(String::from));
        Self { host, path, program }
    }

    pub fn is_named_by(name: &Subject) -> bool {
        NAMESPACES.iter().any(|namespace| text_in(namespace, name).is_some())
    }
}

fn text_in<'a>(namespace: &str, name: &'a Subject) -> Option<&'a str> {
    if let Subject::Id(id) = name { id.strip_prefix(namespace) } else { None }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_path_makes_a_name_that_the_chain_accepts() {
        for path in ["/a b ", "/\u{1b}[2J\n", "/100%", "/\u{202e}gpj.exe", &"/é\t".repeat(2_000)] {
            let names = Place { path: Some(path.into()), ..Place::default() }.names();
            assert_eq!(names.len(), 1);
            assert_eq!(names[0].check_normal(), Ok(()), "{path:?}");
        }
        let place = Place { host: Some("web-1".into()), path: Some("/opt/tool".into()), program: None };
        assert_eq!(Place::among(&place.names()), place);
    }
}
