//! Choosing a proxy from the environment, by curl's rules, and naming it when it is at fault.

use crate::report::secret::without_password;
use crate::transport::fault::Fault;
use crate::transport::url::{NOT_ASCII, Origin, Url};
use std::net::IpAddr;

pub(in crate::transport) struct Proxy {
    pub origin: Origin,
    /// The value of `Proxy-Authorization`.
    pub login: Option<String>,
    /// Its URL, without the password.
    pub shown: String,
    /// The variable that named it.
    variable: &'static str,
}

pub(in crate::transport) enum ProxyChoice {
    Direct,
    /// Direct, though the user may think otherwise, since `HTTP_PROXY` is set.
    Overlooked,
    Through(Proxy),
}

pub(in crate::transport) fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok()
}

/// The proxy for `backend`: the one that was `given`, or else the one that the variables name.
pub(in crate::transport) fn choose(
    given: Option<&str>,
    backend: &Origin,
    lookup: impl Fn(&str) -> Option<String>,
) -> Result<ProxyChoice, String> {
    let first = |names: &[&'static str]| {
        let value = |name| Some(lookup(name)?.trim().to_owned()).filter(|text| !text.is_empty());
        names.iter().find_map(|&name| Some((name, value(name)?)))
    };
    let host = backend.host.trim_end_matches('.');
    let is_exempt = is_loopback(host)
        || first(&["no_proxy", "NO_PROXY"]).is_some_and(|(_, list)| is_listed(host, &list));
    let chosen = match given.map(str::trim) {
        Some("") => None,
        Some(text) => Some(("MASTER_LOG_PROXY", text.to_owned())),
        None if is_exempt => None,
        None if backend.is_https => {
            first(&["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"])
        }
        // A CGI program gets `HTTP_PROXY` from a request's header, so it is never trusted.
        None => match first(&["http_proxy", "all_proxy", "ALL_PROXY"]) {
            None if first(&["HTTP_PROXY"]).is_some() => return Ok(ProxyChoice::Overlooked),
            found => found,
        },
    };
    chosen.map_or(Ok(ProxyChoice::Direct), |(name, text)| {
        Proxy::new(name, &text).map(ProxyChoice::Through)
    })
}

impl ProxyChoice {
    pub fn proxy(&self) -> Option<&Proxy> {
        if let Self::Through(proxy) = self { Some(proxy) } else { None }
    }

    /// Adds what the choice has to do with a failure to connect.
    pub fn advise(&self, fault: Fault) -> Fault {
        match self {
            Self::Direct => fault,
            Self::Overlooked => fault.advise(
                "check MASTER_LOG_ENDPOINT; HTTP_PROXY in upper case is ignored, so if the \
                 backend is behind that proxy, set http_proxy",
            ),
            Self::Through(proxy) => proxy.blame(fault),
        }
    }
}

impl Proxy {
    /// The error never holds `text`, which may have a password.
    fn new(variable: &'static str, text: &str) -> Result<Self, String> {
        let url = if text.contains("://") { text.to_owned() } else { format!("http://{text}") };
        let parsed = Url::parse(&url).map_err(|why| match why {
            NOT_ASCII => format!("{variable} {why}"),
            _ => format!("{variable} is not the URL of an http or https proxy"),
        })?;
        let shown = format!("{}/", without_password(&url).trim_end_matches('/'));
        Ok(Self { login: parsed.login(), origin: parsed.origin, shown, variable })
    }

    /// Makes it plain that `fault` is about this proxy, and not about the backend.
    pub fn blame(&self, mut fault: Fault) -> Fault {
        fault.detail = format!("at the proxy {}: {}", self.shown, fault.detail);
        fault.advice.get_or_insert_with(|| format!("check {} and the proxy", self.variable));
        fault
    }

    /// What to check when the proxy answers with `status`.
    pub fn advice(&self, status: u16) -> String {
        match status {
            407 => format!("check the user and password in {}", self.variable),
            500.. => "check that the proxy can reach the backend".to_owned(),
            _ => "check that the proxy's rules allow this host and port".to_owned(),
        }
    }
}

fn is_loopback(host: &str) -> bool {
    host.rsplit('.').next() == Some("localhost")
        || host.parse::<IpAddr>().is_ok_and(|address| address.to_canonical().is_loopback())
}

fn is_listed(host: &str, list: &str) -> bool {
    list == "*"
        || list.split([',', ' ', '\t']).any(|entry| match host.parse() {
            Ok(address) => is_in_network(address, entry),
            Err(_) => {
                let domain = entry.trim_matches('.').to_ascii_lowercase();
                let before = host.strip_suffix(&domain).filter(|_| !domain.is_empty());
                before.is_some_and(|before| before.is_empty() || before.ends_with('.'))
            }
        })
}

/// `entry` is an address, with a prefix length or without.
fn is_in_network(address: IpAddr, entry: &str) -> bool {
    let (network, prefix) = entry.split_once('/').unwrap_or((entry, "128"));
    let (differing, width) = match (address, network.trim_matches(['[', ']']).parse()) {
        (IpAddr::V4(a), Ok(IpAddr::V4(b))) => (u128::from(a.to_bits() ^ b.to_bits()) << 96, 32),
        (IpAddr::V6(a), Ok(IpAddr::V6(b))) => (a.to_bits() ^ b.to_bits(), 128),
        _ => return false,
    };
    prefix.parse().is_ok_and(|prefix: u32| differing.leading_zeros() >= prefix.min(width))
}

#[cfg(test)]
mod tests {
    use super::{Proxy, Url};

    fn chosen(url: &str, variables: &[(&str, &str)]) -> Option<String> {
        let lookup = |name: &str| variables.iter().find(|v| v.0 == name).map(|v| v.1.to_owned());
        let choice = super::choose(None, &Url::parse(url).unwrap().origin, lookup).unwrap();
        choice.proxy().map(|proxy| proxy.origin.host.clone())
    }

    #[test]
    fn the_scheme_picks_the_variable() {
        let all = [("https_proxy", "a:1"), ("HTTPS_PROXY", "b:1"), ("HTTP_PROXY", "c:1")];
        assert_eq!(chosen("https://logs.test", &all).as_deref(), Some("a"));
        assert_eq!(chosen("http://logs.test", &all), None);
        assert_eq!(chosen("http://logs.test", &[("ALL_PROXY", "d:1")]).as_deref(), Some("d"));
    }

    #[test]
    fn loopback_and_listed_hosts_go_direct() {
        for (host, no_proxy, is_direct) in [
            ("localhost", "", true),
            ("127.8.0.1", "", true),
            ("[::1]", "", true),
            ("a.logs.test", "other, LOGS.test", true),
            ("logs.test", " .logs.test ", true),
            ("blogs.test", "logs.test,", false),
            ("logs.test", "*", true),
            ("10.1.2.3", "10.0.0.0/8", true),
            ("10.1.2.3", "10.1.2.4, 2.3", false),
            ("[fd00::5]", "fd00::/16", true),
        ] {
            let variables = [("http_proxy", "http://p:1"), ("NO_PROXY", no_proxy)];
            assert_eq!(
                chosen(&format!("http://{host}"), &variables).is_none(),
                is_direct,
                "{host}"
            );
        }
    }

    #[test]
    fn a_socks_proxy_is_an_error_that_names_its_variable() {
        let lookup = |name: &str| (name == "ALL_PROXY").then(|| "socks5://u:secret@p:1".to_owned());
        let error =
            super::choose(None, &Url::parse("http://logs.test").unwrap().origin, lookup).err();
        let error = error.unwrap();
        assert!(error.contains("ALL_PROXY") && !error.contains("secret"), "{error}");
    }

    #[test]
    fn a_password_may_be_escaped_or_not_and_is_never_shown() {
        for text in ["me:p%40%C3%9F@p:3128", "http://me:p@ß@p:3128/"] {
            let proxy = Proxy::new("http_proxy", text).unwrap();
            assert_eq!(proxy.login.unwrap(), "Basic bWU6cEDDnw==");
            assert_eq!(proxy.shown, "http://<hidden>@p:3128/");
        }
    }
}
