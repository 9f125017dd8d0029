//! Runs the Rust samples of the README and the manual as doctests, and checks the links between the pages.

#[cfg(all(doctest, feature = "samples"))]
mod manual {
    macro_rules! pages {
        ($($name:ident)*) => {$(
            #[doc = include_str!(concat!("../../docs/", stringify!($name), ".md"))]
            mod $name {}
        )*};
    }

    #[doc = include_str!("../../docs/delivery-reference.md")]
    #[doc = include_str!("../../docs/spool-reference.md")]
    mod references {}

    #[doc = include_str!("../../README.md")]
    mod readme {}

    pages!(architecture bridges compact delivery firmware gateway mlog performance resets sending);
    pages!(battery defmt services settings sizing spool testing upgrading wire);
}

#[test]
fn every_link_leads_to_a_file_and_a_heading_that_exist() {
    use std::fs::read_to_string;
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let pages = std::fs::read_dir(root.join("docs")).unwrap().map(|entry| entry.unwrap().path());
    for page in pages
        .filter(|path| path.extension().is_some_and(|kind| kind == "md"))
        .chain([root.join("README.md")])
    {
        let text = read_to_string(&page).unwrap();
        for link in text
            .split("](")
            .skip(1)
            .map(|rest| rest.split(')').next().unwrap())
            .filter(|link| !link.contains(':'))
        {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target =
                if file.is_empty() { page.clone() } else { page.parent().unwrap().join(file) };
            let is_named = |line: &str| {
                let words = line.trim_start_matches(['#', ' ']).to_lowercase().replace(' ', "-");
                line.starts_with('#')
                    && words.replace(|c: char| !c.is_alphanumeric() && c != '-' && c != '_', "")
                        == anchor
            };
            assert!(
                target.exists()
                    && (anchor.is_empty()
                        || read_to_string(&target).unwrap().lines().any(is_named)),
                "{page:?}: {link}"
            );
        }
    }
}
