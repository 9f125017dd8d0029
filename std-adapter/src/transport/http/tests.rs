//! The client on a network of the test's making. Every connection ends on loopback.

use super::network::Network;
use super::*;
use crate::testing::{Action, Receiver};
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpStream};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::mpsc;

const LONG: Duration = Duration::from_secs(60);
const SHORT: Duration = Duration::from_millis(50);

type Found = io::Result<Vec<SocketAddr>>;

/// A name server that is given the number of each look-up, and a route that swallows IPv6.
struct Fake {
    answer: Box<dyn Fn(usize) -> Found + Send + Sync>,
    lookups: AtomicUsize,
    dialled: std::sync::Mutex<Vec<SocketAddr>>,
}

impl Network for Fake {
    fn resolve(&self, _: &str, _: u16) -> Found {
        (self.answer)(self.lookups.fetch_add(1, SeqCst))
    }

    fn connect(&self, address: SocketAddr, timeout: Duration) -> io::Result<TcpStream> {
        self.dialled.lock().unwrap().push(address);
        if address.is_ipv6() {
            std::thread::sleep(timeout);
            return Err(ErrorKind::TimedOut.into());
        }
        TcpStream::connect(address)
    }
}

fn client_with(
    variables: &[(&str, &str)],
    answer: impl Fn(usize) -> Found + Send + Sync + 'static,
) -> (HttpClient, Arc<Fake>) {
    let network =
        Arc::new(Fake { answer: Box::new(answer), lookups: 0.into(), dialled: Vec::new().into() });
    let backend = Url::parse("http://logs.test").unwrap().origin;
    let variable = |name: &str| variables.iter().find(|v| v.0 == name).map(|v| v.1.to_owned());
    let choice = proxy::choose(None, &backend, variable).unwrap();
    let route = Route::new(&Options::default(), backend, choice, network.clone());
    (HttpClient::on(route.unwrap()), network)
}

fn client(answer: impl Fn(usize) -> Found + Send + Sync + 'static) -> (HttpClient, Arc<Fake>) {
    client_with(&[], answer)
}

fn server() -> (Receiver, SocketAddr) {
    let receiver = Receiver::start_with(0, |backend| backend.set_key(None)).unwrap();
    let address = ([127, 0, 0, 1], receiver.port()).into();
    (receiver, address)
}

fn no_such_name() -> Found {
    Err(io::Error::other("no such name"))
}

fn send(client: &HttpClient, timeout: Duration) -> Result<Response, Fault> {
    let headers = [("Authorization", "Bearer k"), ("Content-Type", "application/json")];
    let headers = &headers.map(|(name, value)| (name.to_owned(), value.to_owned()));
    let body = br#"{"severity":"info","title":"a","body":"a","tags":[],"metadata":{}}"#;
    let url = Url::parse("http://logs.test/api/v1/logs").unwrap();
    client.send(&url, &Request { url: &url.text, headers, body, timeout })
}

fn status(client: &HttpClient) -> Result<u16, String> {
    send(client, LONG).map(|response| response.status).map_err(|fault| fault.detail)
}

#[test]
fn a_dead_ipv6_route_costs_one_head_start_and_what_worked_is_remembered() {
    let (_receiver, live) = server();
    let dead = [1, 2, 3, 4].map(|n| SocketAddr::from(([0x2001, 0xdb8, 0, 0, 0, 0, 0, n], 80)));
    let (mut client, network) = client(move |_| Ok([&dead[..], &[live]].concat()));
    client.max_age = Duration::ZERO;
    let start = std::time::Instant::now();
    assert_eq!(status(&client), Ok(200));
    assert!(start.elapsed() < LONG / 4, "no dead address was waited for");
    // On a busy machine, the threads of two attempts can start out of order.
    let is_dialled_first = |_| {
        network.dialled.lock().unwrap().clear();
        status(&client) == Ok(200) && network.dialled.lock().unwrap()[0] == live
    };
    assert!((0..5).any(is_dialled_first));
}

#[test]
fn when_no_address_answers_nothing_was_sent() {
    let dead = [1, 2].map(|n| SocketAddr::from(([0x2001, 0xdb8, 0, 0, 0, 0, 0, n], 80)));
    let fault = send(&client(move |_| Ok(dead.to_vec())).0, SHORT).err().unwrap();
    assert_eq!(fault.outcome, Outcome::Unreachable);
}

#[test]
fn a_look_up_that_timed_out_and_fails_later_fails_no_other_request() {
    for fails_during_the_next in [false, true] {
        let (_receiver, address) = server();
        let (release, gate) = mpsc::channel::<()>();
        let gate = std::sync::Mutex::new(gate);
        let release_later = release.clone();
        let (client, network) = client(move |number| {
            if number == 0 {
                let _ = gate.lock().unwrap().recv();
                return no_such_name();
            }
            let _ = release_later.send(());
            std::thread::sleep(SHORT);
            Ok(vec![address])
        });
        assert_eq!(send(&client, SHORT).err().unwrap().kind, ProblemKind::Lookup);
        while network.lookups.load(SeqCst) == 0 {
            std::thread::yield_now();
        }
        if !fails_during_the_next {
            release.send(()).unwrap();
            std::thread::sleep(SHORT);
        }
        assert_eq!(status(&client), Ok(200));
    }
}

#[test]
fn threads_do_not_pile_up_behind_a_dead_name_server() {
    let (client, network) = client(|_| {
        std::thread::sleep(LONG);
        no_such_name()
    });
    assert!((0..20).all(|_| send(&client, SHORT / 10).is_err()));
    assert!(network.lookups.load(SeqCst) <= lookup::MAX_RUNNING);
}

#[test]
fn the_last_addresses_stand_in_for_a_look_up_that_fails_or_hangs() {
    let (_receiver, address) = server();
    let (mut client, network) = client(move |number| {
        std::thread::sleep(if number == 2 { LONG * 2 } else { Duration::ZERO });
        if number == 0 { Ok(vec![address]) } else { no_such_name() }
    });
    client.max_age = Duration::ZERO;
    (0..3).for_each(|_| assert_eq!(status(&client), Ok(200)));
    assert!(network.lookups.load(SeqCst) >= 2);
}

#[test]
fn a_name_that_has_moved_is_looked_up_again_after_a_failure() {
    for action in [503, 421, 404].map(Action::status).into_iter().chain([Action::HangUp]) {
        let (old, first) = server();
        let (new, second) = server();
        let (client, network) = client(move |n| Ok(vec![if n == 0 { first } else { second }]));
        old.script([Action::Accept, Action::Accept, action]);
        let accepted = [(); 4].map(|()| status(&client) == Ok(200));
        assert_eq!(accepted, [true, true, false, true]);
        assert_eq!((new.events().len(), network.lookups.load(SeqCst)), (1, 2));
    }
}

#[test]
fn a_name_that_has_moved_is_followed_though_the_old_address_still_works() {
    let (old, first) = server();
    let (new, second) = server();
    let (mut client, _) = client(move |n| Ok(vec![if n == 0 { first } else { second }]));
    assert!(client.max_age <= Duration::from_secs(60));
    client.max_age = SHORT * 4;
    let start = std::time::Instant::now();
    while new.events().is_empty() {
        assert!(status(&client) == Ok(200) && start.elapsed() < LONG);
    }
    assert!(!old.events().is_empty());
}

#[test]
fn an_address_whose_server_fails_gives_way_to_the_others() {
    let (sick, first) = server();
    let (_sound, second) = server();
    sick.set_rule(|_| Action::status(503));
    let (client, _) = client(move |_| Ok(vec![first, second]));
    // On a busy machine, either can win a race.
    assert!((0..5).any(|_| status(&client) == Ok(200)));
}

#[test]
fn a_failed_connection_says_that_http_proxy_in_upper_case_is_ignored() {
    let advice = |variables| {
        let fault = send(&client_with(variables, |_| no_such_name()).0, LONG).err().unwrap();
        format!("{}; {}", fault.detail, fault.advice.unwrap_or_default())
    };
    assert!(advice(&[("HTTP_PROXY", "proxy.test:3128")]).ends_with("set http_proxy"));
    assert!(!advice(&[("HTTP_PROXY", "proxy.test:3128"), ("no_proxy", "*")]).contains("proxy"));
    assert_eq!(
        advice(&[("http_proxy", "proxy.test:3128")]),
        "at the proxy http://proxy.test:3128/: no such name; check http_proxy and the proxy"
    );
}
