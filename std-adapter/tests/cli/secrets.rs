//! `MASTER_LOG_REDACT`, for each way that `mlog` takes events.

use crate::*;

#[test]
fn secrets_are_masked_in_text_in_records_and_in_a_devices_batch() {
    let event = json!({
        "severity": "info", "title": "a", "body": "token=planted", "tags": [],
        "metadata": { "wifi_password": "planted" },
    });
    let record = json!({ "msg": "sent Bearer planted", "user": { "apiKey": "planted" } });
    let batch = json!({ "logs": [event] });
    let input =
        format!("at amqp://a:planted@mq\nlevel=info msg=a secret=planted\n{record}\n{batch}\n");
    let receiver = receiver();
    let ran = run(mlog(&receiver, &["pipe"]).env("MASTER_LOG_REDACT", "true"), input);
    assert_eq!(ran.status, 0, "{ran:?}");
    let events = Vec::from_iter(receiver.events().iter().map(Value::to_string));
    assert_eq!(events.len(), 4);
    assert!(
        events.iter().all(|it| it.contains("<hidden>") && !it.contains("planted")),
        "{events:?}"
    );
}
