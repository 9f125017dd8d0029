//! The level, and records of the `log` crate.

use crate::*;
use master_log_core::{Severity, debugf, warnf};

#[test]
fn below_the_level_nothing_is_taken_and_a_macro_evaluates_nothing() {
    let (log, mut evaluated) = (Logger::<_, 1024>::new(MockClock::new()), 0);
    let mut next = || {
        evaluated += 1;
        evaluated
    };
    for level in [Severity::Warn, Severity::Trace] {
        log.set_level(level);
        assert_eq!(
            [
                debugf!(log, "debug {}", next()),
                warnf!(&log, "warn {}", next()),
                log.log(&Event::new("info"))
            ],
            [Ok(()); 3]
        );
    }
    assert_eq!(bodies(&deliver(&log)), ["warn 1", "debug 2", "warn 3", "info"]);
}

#[cfg(feature = "log")]
#[test]
fn drivers_records_ship_and_those_of_a_muted_transport_do_not_keep_it_busy() {
    struct Stopped;
    impl Clock for Stopped {
        fn now(&self) -> master_log_core::Instant {
            master_log_core::Instant::default()
        }
    }
    static LOG: Logger<Stopped, 1024> = Logger::new(Stopped);
    log::set_logger(&LOG).unwrap();
    log::set_max_level(log::LevelFilter::Trace);
    LOG.mute_targets(&["modem"]);
    LOG.set_level(Severity::Info);
    log::debug!(target: "sensor", "below the level");
    log::warn!(target: "modem_power", "at {} V", 3);
    log::logger().flush();
    let batch = due(LOG.poll());
    log::info!(target: "modem::at", "sending");
    log::info!(target: "modem", "sent");
    let [event] = &events(&batch)[..] else { panic!("one event") };
    assert!(
        event["body"] == "at 3 V"
            && event["severity"] == "warn"
            && event["metadata"]["source"]["target"] == "modem_power"
    );
    assert_eq!(batch.finish(Outcome::Delivered), None);
}
