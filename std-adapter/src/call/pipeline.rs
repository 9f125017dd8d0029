//! What a client and its clones share.

use super::exit;
use super::level::Level;
use crate::config::MasterLogConfig;
use crate::delivery::{Delivery, End};
use crate::entry::draft::Draft;
use crate::os::per_process::PerProcess;
use crate::redact::Redactor;
use std::sync::Arc;

pub(crate) struct Pipeline {
    pub config: Arc<MasterLogConfig>,
    /// The default tags and fields.
    pub context: Draft,
    pub level: Level,
    pub redactor: Option<Redactor>,
    delivery: PerProcess<Arc<Delivery>>,
}

impl Pipeline {
    pub fn new(config: MasterLogConfig) -> Self {
        let config = Arc::new(config.with_absolute_paths());
        let pipeline = Self {
            context: config.options.context(),
            level: Level::new(config.options.filter.clone(), config.options.disabled),
            redactor: config.options.redact.then(|| Redactor::new(&config.options.redact_names)),
            delivery: PerProcess::new(),
            config,
        };
        pipeline.delivery();
        pipeline
    }

    #[inline]
    pub fn delivery(&self) -> &Arc<Delivery> {
        self.delivery.get_or_make(|| {
            let delivery = Delivery::new(&self.config);
            exit::register(&delivery, &self.config);
            delivery
        })
    }

    /// `None` in a forked child that has not used the client.
    pub fn delivery_in_use(&self) -> Option<&Arc<Delivery>> {
        self.delivery.get()
    }

    /// The last clone of the client is gone.
    pub fn close(&self) {
        if let Some(delivery) = self.delivery_in_use() {
            delivery.end(End::Dropped);
            exit::unregister(delivery);
        }
    }
}
