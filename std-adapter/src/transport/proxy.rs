//! Choosing a proxy from the environment, by curl's rules.

use std::net::IpAddr;
use ureq::http::Uri;
use ureq::{Proxy, ProxyProtocol};

/// The proxy for `url`: the one that was `given`, or else the one that the variables name.
pub(super) fn choose(
    given: Option<&str>,
    url: &Uri,
    lookup: impl Fn(&str) -> Option<String>,
) -> Result<Option<Proxy>, String> {
    let first = |names: &[&'static str]| {
        let value = |name| Some(lookup(name)?.trim().to_owned()).filter(|text| !text.is_empty());
        names.iter().find_map(|&name| Some((name, value(name)?)))
    };
    let host = url.host().unwrap_or_default().trim_matches(['[', ']']).trim_end_matches('.');
    let host = host.to_ascii_lowercase();
    let is_exempt = is_loopback(&host)
        || first(&["no_proxy", "NO_PROXY"]).is_some_and(|(_, list)| is_listed(&host, &list));
    let chosen = match (given, url.scheme_str()) {
        (Some(text), _) => Some(("MASTER_LOG_PROXY", text.trim().to_owned())),
        _ if is_exempt => None,
        (_, Some("https")) => first(&["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"]),
        // A CGI program gets `HTTP_PROXY` from a request's header, so it is never trusted.
        _ => first(&["http_proxy", "all_proxy", "ALL_PROXY"]),
    };
    let Some((name, text)) = chosen.filter(|(_, text)| !text.is_empty()) else { return Ok(None) };
    let is_http = |p: &Proxy| matches!(p.protocol(), ProxyProtocol::Http | ProxyProtocol::Https);
    let proxy = Proxy::new(&text).ok().filter(is_http);
    proxy.map(Some).ok_or(format!("{name} is not the URL of an http or https proxy"))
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
    fn chosen(url: &str, variables: &[(&str, &str)]) -> Option<String> {
        let lookup = |name: &str| variables.iter().find(|v| v.0 == name).map(|v| v.1.to_owned());
        super::choose(None, &url.parse().unwrap(), lookup).unwrap().map(|p| p.host().to_owned())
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
        let error = super::choose(None, &"http://logs.test".parse().unwrap(), lookup).unwrap_err();
        assert!(error.contains("ALL_PROXY") && !error.contains("secret"), "{error}");
    }
}
