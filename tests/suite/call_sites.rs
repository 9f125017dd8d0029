//! A bridge leaves most JSON to the worker. With a `before_send` hook it writes all of it in the call.
//! Both ways have to give the same events, for any call site.

use crate::*;
use fastrand::Rng;
use log::Log;
use master_log_client::transport::{Request, Transport};
use std::sync::OnceLock;
use tracing::callsite::{Callsite, Identifier};
use tracing::field::{self, FieldSet};
use tracing::metadata::{Kind, Metadata};
use tracing_subscriber::prelude::*;

const MOST_FIELDS: usize = 72;
const NAMES: &str = "message title tags ttl_seconds source _source span _span rust_client _rust_client \
                     error return r#type type a b frame celsius target_name http.route q\"\\ é\n";
const TEXTS: [&str; 9] =
    ["", "north", " b, a ", "[\"x\", \"y\"]", "None", "7", "a\"b\\c", "one\r\ntwo\u{1}", "Hα ✓ 🔭"];

fn name(rng: &mut Rng, plain_share: u8) -> &'static str {
    match rng.u8(..100) {
        roll if roll < plain_share => format!("k{}", rng.u16(..2000)).leak(),
        99 => "long".repeat(40).leak(),
        _ => rng.choice(Vec::from_iter(NAMES.split(' '))).unwrap(),
    }
}

fn names(rng: &mut Rng) -> &'static [&'static str] {
    let (most, plain_share) = (rng.choice([3, 3, 12, MOST_FIELDS]).unwrap(), rng.u8(50..120));
    Vec::from_iter((0..rng.usize(1..=most)).map(|_| name(rng, plain_share))).leak()
}

fn text(rng: &mut Rng) -> String {
    let times = if rng.u8(..40) == 0 { rng.usize(..4000) } else { 1 };
    rng.choice(TEXTS).unwrap().repeat(times)
}

fn float(rng: &mut Rng) -> f64 {
    let any = f64::from_bits(rng.u64(..));
    rng.choice([any, any, -0.0, 1.25, f64::NAN, f64::INFINITY]).unwrap()
}

/// What a macro of `tracing` declares.
struct Site(OnceLock<Metadata<'static>>);

impl Callsite for Site {
    fn set_interest(&self, _: tracing::subscriber::Interest) {}

    fn metadata(&self) -> &Metadata<'_> {
        self.0.get().unwrap()
    }
}

fn site(rng: &mut Rng, kind: Kind) -> &'static Metadata<'static> {
    let site: &Site = Box::leak(Box::new(Site(OnceLock::new())));
    let fields = FieldSet::new(names(rng), Identifier(site));
    let (name, target) = (name(rng, 50), name(rng, 50));
    let (file, line) = (rng.bool().then_some("src\\dome.rs"), rng.bool().then_some(rng.u32(..)));
    site.0.get_or_init(|| {
        Metadata::new(name, target, tracing::Level::WARN, file, line, None, fields, kind)
    })
}

fn with_values<R>(
    rng: &mut Rng,
    site: &Metadata<'_>,
    take: impl FnOnce(&field::ValueSet<'_>) -> R,
) -> R {
    let mut value = || -> Option<Box<dyn field::Value>> {
        Some(match rng.u8(..11) {
            0 => return None,
            1 => Box::new(rng.u64(..) >> rng.u8(..64)),
            2 => Box::new(rng.i64(..) >> rng.u8(..64)),
            3 => Box::new(rng.i128(..)),
            4 => Box::new(float(rng)),
            5 => Box::new(rng.bool()),
            6 => Box::new(field::debug(Some(text(rng)))),
            7 => Box::new(field::display(text(rng))),
            8 => Box::new(Box::<dyn std::error::Error>::from(text(rng))),
            _ => Box::new(text(rng)),
        })
    };
    let mut given = Vec::from_iter(site.fields().iter().map(|field| (field, value())));
    if rng.u8(..10) == 0 {
        rng.shuffle(&mut given);
    }
    let pairs: [_; MOST_FIELDS] = std::array::from_fn(|at| match given.get(at) {
        Some((field, value)) => (field, value.as_deref()),
        None => (&given[0].0, None),
    });
    take(&site.fields().value_set(&pairs))
}

fn through_tracing(rng: &mut Rng, client: MasterLogClient) {
    let _guard = tracing_subscriber::registry().with(tracing_layer().client(client)).set_default();
    let mut spans = Vec::new();
    for _ in 0..4 {
        let event = site(rng, Kind::EVENT);
        (0..3).for_each(|_| with_values(rng, event, |it| tracing::Event::dispatch(event, it)));
        let span = site(rng, Kind::SPAN);
        spans.push(with_values(rng, span, |it| tracing::Span::new(span, it)).entered());
    }
    spans.reverse();
}

/// One place in the source can give other keys and another target each time.
fn through_log(rng: &mut Rng, client: MasterLogClient) {
    let bridge = LogBridge::new().client(client);
    let (file, mut keys, mut target) = (&*"src/dome.rs".to_owned().leak(), names(rng), "dome");
    for _ in 0..8 {
        let (text, list) = (text(rng), json!([text(rng), rng.u8(..)]));
        let pairs = Vec::from_iter(keys.iter().map(|&key| match rng.u8(..7) {
            0 => (key, rng.u64(..).into()),
            1 => (key, rng.i64(..).into()),
            2 => (key, float(rng).into()),
            3 => (key, rng.bool().into()),
            4 => (key, log::kv::Value::from_display(&text)),
            5 => (key, log::kv::Value::from_serde(&list)),
            _ => (key, text.as_str().into()),
        }));
        let mut record = log::Record::builder();
        record.file_static(Some(file)).line(Some(7)).target(target).key_values(&pairs);
        bridge.log(&record.args(format_args!("{text}")).build());
        match rng.u8(..6) {
            0 => keys = names(rng),
            1 => target = name(rng, 50),
            _ => {}
        }
    }
}

#[derive(Clone, Default)]
struct Bodies(Arc<Mutex<Vec<String>>>);

impl Transport for Bodies {
    fn send(&self, request: &Request<'_>) -> std::io::Result<Response> {
        self.0.lock().unwrap().push(String::from_utf8(request.body().into()).unwrap());
        Ok(Response::new(200))
    }
}

/// Each event that arrives with its length, which shows a repeated key, and how many were too large.
fn shipped(seed: u64, change: impl FnOnce(Config) -> Config) -> (Vec<(Value, usize)>, u64) {
    let (rng, bodies) = (&mut Rng::with_seed(seed), Bodies::default());
    let config = MemoryTransport::new().config().transport(bodies.clone());
    let config = config.batch_size(1).timestamps(false).host_details(false);
    let config = config.max_event_bytes(rng.choice([600, 3000, 4 << 20, 4 << 20]).unwrap());
    let mut client = client(change(config));
    for _ in 0..rng.u8(..3) {
        client = client.with_field(name(rng, 70), text(rng)).with_tag(name(rng, 70));
    }
    through_log(rng, client.clone());
    through_tracing(rng, client.clone());
    client.shutdown(LONG);

    let bodies = bodies.0.lock().unwrap();
    let events =
        bodies.iter().filter(|body| !body.contains("Master Log client lost")).map(|body| {
            let mut event = serde_json::from_str::<Value>(body).unwrap()["logs"][0].take();
            let mut members = event["metadata"].as_object_mut().unwrap().values_mut();
            let block = members.find(|member| member.get("run_id").is_some()).unwrap();
            let per_run = block["run_id"].take().to_string().len();
            (event, body.len() - per_run)
        });
    (events.collect(), client.stats().count(Loss::TooLarge))
}

#[test]
fn an_event_is_the_same_whoever_writes_its_json() {
    let (mut arrived, mut too_large) = (0, 0);
    for seed in 0..300 {
        let expected = shipped(seed, |config| config.before_send(Some));
        assert_eq!(shipped(seed, |config| config), expected, "seed {seed}");
        if seed % 10 == 0 {
            let folder = tempfile::tempdir().unwrap();
            let spooled = shipped(seed, |config| config.spool_dir(folder.path()));
            assert_eq!(spooled, expected, "seed {seed}, with a spool");
        }
        (arrived, too_large) = (arrived + expected.0.len(), too_large + expected.1);
    }
    assert!(arrived > 4000 && too_large > 100, "{arrived} arrived, {too_large} were too large");
}
