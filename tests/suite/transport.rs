use crate::*;

#[test]
fn gzip_shrinks_a_batch_and_is_off_by_default() {
    let receiver = receiver();
    for config in [receiver.config(), receiver.config().gzip(true)] {
        log_all(&client(config), 0..50);
    }
    let [plain, packed] = &receiver.requests()[..] else { panic!("two requests") };
    assert!(packed.events.len() == 50 && packed.body_len * 5 < plain.body_len);
}

#[test]
fn a_refused_gzip_batch_is_resent_plain_before_any_event_is_blamed() {
    let is_packed = |request: &Received| request.header("content-encoding").is_some();
    for (status, bad_event) in [(415, false), (400, false), (422, true)] {
        let receiver = receiver();
        let refuses = move |r: &Received| if bad_event { holds(r, "a") } else { is_packed(r) };
        receiver
            .set_rule(move |r| if refuses(r) { Action::status(status) } else { Action::Accept });
        let client = client(receiver.config().gzip(true));
        for body in ["a", "b"] {
            log_all(&client, [body]);
            client.flush(LONG);
        }
        let requests = receiver.requests();
        if bad_event {
            let (with_it, without): (Vec<_>, Vec<_>) = requests.iter().partition(|r| holds(r, "a"));
            assert!(with_it.chunks(2).all(|pair| is_packed(pair[0]) && !is_packed(pair[1])));
            assert!(!without.is_empty() && without.into_iter().all(is_packed));
        } else {
            assert_eq!(Vec::from_iter(requests.iter().map(is_packed)), [true, false, false]);
        }
        assert_eq!(counts(&client).2, u64::from(bad_event));
    }
}

#[test]
fn headers_are_fixed_or_computed_from_the_body_and_can_replace_the_key() {
    let receiver = receiver();
    let key = receiver.key();
    let sign = move |body: &[u8]| {
        vec![
            ("X-Length".into(), body.len().to_string()),
            ("authorization".into(), format!("Bearer {key}")),
        ]
    };
    let config = Config { api_key: None, ..receiver.config() };
    log_all(&client(config.headers([("X-Site", "summit")]).headers_with(sign)), ["a"]);
    let request = &receiver.requests()[0];
    assert_eq!((request.header("x-site"), &request.error), (Some("summit"), &None));
    assert_eq!(request.header("x-length").unwrap(), request.body_len.to_string());
}

#[test]
fn a_transport_that_panics_loses_nothing() {
    let backend = MemoryTransport::new();
    let first = std::sync::atomic::AtomicBool::new(true);
    backend.set_rule(move |_| match first.swap(false, std::sync::atomic::Ordering::Relaxed) {
        true => panic!("on purpose"),
        false => Action::Accept,
    });
    let (client, problems) = watched(backend.config());
    log_all(&client, ["a"]);
    flush_ok(&client);
    assert_eq!((backend.bodies(), kinds(&problems)), (vec!["a".into()], vec![ProblemKind::Panic]));
}

#[test]
fn the_receiver_refuses_a_wrong_shape() {
    let receiver = receiver();
    let client = client(receiver.config().async_mode(false));
    let good = json!({ "severity": "info", "title": "t", "body": "", "tags": [], "metadata": {} });
    assert!(internal::relay(&client, &good).is_ok());
    for (name, value) in [
        ("level", json!(1)),
        ("tags", json!(["b", "a"])),
        ("created_at", json!("today")),
        ("title", json!("")),
    ] {
        let mut bad = good.clone();
        bad[name] = value;
        assert!(internal::relay(&client, &bad).unwrap_err().to_string().contains(name));
    }
}
