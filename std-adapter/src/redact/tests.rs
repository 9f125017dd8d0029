use super::Redactor;
use serde_json::{Value, json};

fn redactor() -> Redactor {
    Redactor::new(&["PIN".into(), "card number".into(), "sha1".into(), "-".into()])
}

fn text(text: &str) -> String {
    String::from_utf8(redactor().text(text.as_bytes()).into()).unwrap()
}

fn value(value: &Value) -> Value {
    serde_json::from_slice(&redactor().json(value.to_string().as_bytes())).unwrap()
}

/// What stands between `«` and `»` has to be masked, and nothing else.
const TEXTS: &str = r#"
password=«hunter2»
login user=ada Password=«hünter,2!» ok
GET /a?api_key=«k-1»&page=2&access_token=«x.y.z» 200
user[password]=«a&b»&user[name]=ada
--db-password=«abc» --port=5
Server=db;Pwd=«p4ss»;Database=a
AWS_SECRET_ACCESS_KEY=«a/b+c==»
secret = «abc», next
secret => "«a b»"
API key: «sk-123»
password: «hunter2»
password:«hunter2»
password=«ab"cd»
password=«ab(c)d» next
password="«a \" b»" next
password='«a b»' next
password="«cut sho»
{"user":"ada","apiKey" : "«k\\»","pin":«1234»,"n":1}
"{\"token\":\"«a\\\"b»\",\"n\":1}"
{'password': '«x»', 'n': 1}
{"secret":«{"a":["}"]}»,"n":1}
{"url":"/a?token=«abc»"}
Login { user: "ada", password: "«x y»", token: «Some("a)b")», secret: None }
(token=«abc»)
Authorization: «Basic YTpi»
authorization=«Basic YTpi» user=7
Set-Cookie: «a=1; Path=/»
cookie=«a=1; b=2» user=7
token: «Bearer abc» sent
sent Bearer «eyJ.a-b_c=», and got 401
"bearer «abc»"
postgres://ada:«s3cret»@db:5432/orders
redis://:«p@ssword»@cache
amqp://ada:«12ab/c#d»@mq/v@host and http://b:«c»@d
token_value=«abc» card_number=«4111» sha1=«ab»
tokens_used=12 max_tokens=5 token_count=3 tokenizer=bpe secretary=bob spin=up
tokens_used=many token_count="3" has_password=true
password= user=ada
the bearer token has expired
cannot refresh the token: connection refused
login:refresh_token:query
at app::token::refresh (src/token.rs:42:5)
if token == other
https://logs.example:8443/a@b http://[::1]:80/@ ssh://git@host/a
"#;

#[test]
fn a_secret_in_text_is_masked_and_what_is_around_it_stays() {
    for case in TEXTS.lines() {
        let parts = case.split(['«', '»']).enumerate();
        let expected = String::from_iter(parts.map(|(n, part)| [part, "<hidden>"][n % 2]));
        let given = case.replace(['«', '»'], "");
        assert_eq!(text(&given), expected);
        assert_eq!(text(&format!("a\r\n{given}")), format!("a\r\n{expected}"));
        assert_eq!(value(&json!({ "a": [given] })), json!({ "a": [expected] }));
    }
}

#[test]
fn a_value_under_a_secrets_name_is_masked_in_any_spelling_and_at_any_depth() {
    let names = "password|PASSWORD|db.Password|password2|userPasswd|client_secret|csrftoken|idToken|\
                 X-API-Key|APIKey|API key|api_key|Authorization|set-cookie|userPIN|CardNumber";
    for name in names.split('|') {
        for secret in [json!("a\"b"), json!(-1.5), json!(["a", { "b": "]" }])] {
            let around = |inner| json!({ "a": [{ name: inner, "z": 1 }], name: inner });
            assert_eq!(value(&around(&secret)), around(&json!("<hidden>")));
        }
    }
}

#[test]
fn a_name_that_only_mentions_a_secret_keeps_its_numbers() {
    let kept = json!({
        "tokens_used": "many", "max_tokens": 5, "token_count": "3", "tokenizer": "bpe",
        "has_password": true, "secret": null, "spin": "up", "token_usage": { "in": 1 }, "z": "a",
    });
    assert_eq!(value(&kept), kept);
    let around = |it| json!({ "api_keys": [it, { "a": it }], "password_again": it, "z": "a" });
    assert_eq!(value(&around("abc")), around("<hidden>"));
}

#[test]
fn any_text_stays_utf_8_and_any_json_stays_json() {
    let pieces: Vec<_> =
        "token|cookie|tokens|Bearer |Basic|://|:|=|>| |\"|'|\\|(|)|{|]|;|,|&|@|/|é|1|\n"
            .split('|')
            .collect();
    let mut rng = fastrand::Rng::with_seed(1);
    let mut masked = 0;
    for _ in 0..30_000 {
        let given = String::from_iter((0..rng.usize(..12)).map(|_| *rng.choice(&pieces).unwrap()));
        masked += usize::from(text(&given) != given);
        assert!(value(&json!({ &given: [&given], "~": 1 }))["~"] == 1, "{given}");
    }
    assert!(masked > 1000, "{masked}");
}

/// In quadratic time, each of these would take minutes.
#[test]
fn text_that_is_made_to_be_slow_is_not() {
    let pieces = "a|a_|_| |:|=|\\|\"|a://|a://b:|a://b:1|bearer |token:|token: a |token_a=1|token_a=\"1\"|\
                  token_a:(|token=null|,a|;|)";
    for piece in pieces.split('|') {
        for start in ["", "token=", "token=(", "cookie=", "a://b:"] {
            let given = format!("{start}{}=", piece.repeat(100_000 / piece.len()));
            let (done, ended) = std::sync::mpsc::channel();
            std::thread::spawn(move || done.send(text(&given)));
            let patience = std::time::Duration::from_secs(20);
            assert!(ended.recv_timeout(patience).is_ok(), "{start}{piece}");
        }
    }
}
