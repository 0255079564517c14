//! What a snapshot keeps of the ingredients: the steady states. The regulators follow from those.

use serde::{Deserialize, Serialize};

use super::{Progress, Tracker};
use crate::terminal::automatic::designer::Setting;
use crate::terminal::automatic::ellipsoids;
use crate::terminal::automatic::rest::{Anchor, Rest};

/// All that a tracker's next answers depend on.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct StoredDesign {
    setting: Setting,
    progress: Progress,
    /// For each realization: where its regulator was made, where it is now, and the level of its ellipsoid.
    rests: Vec<(Anchor, Anchor, f64)>,
}

impl Tracker {
    pub fn store(&self) -> StoredDesign {
        let rests = self.rests.iter().map(|rest| (rest.anchor.clone(), rest.present(), rest.region));
        StoredDesign { setting: self.setting.clone(), progress: self.progress.clone(), rests: rests.collect() }
    }

    /// A design that does not fit the problem is left out, which costs a new one.
    pub fn restore(&mut self, StoredDesign { setting, progress, rests }: StoredDesign) {
        let lengths = |setting: &Setting| (setting.signals.len(), setting.conserved.len());
        if lengths(&setting) != lengths(&self.setting) {
            return;
        }
        if progress.failure.is_some() {
            (self.setting, self.progress) = (setting, Progress { arrived: 0, is_outdated: true, ..progress });
        } else if let Some(rests) = self.rebuild(&setting, rests) {
            (self.setting, self.progress) = (setting, Progress { lags: true, ..progress });
            self.replace(rests);
        }
    }

    fn rebuild(&mut self, setting: &Setting, stored: Vec<(Anchor, Anchor, f64)>) -> Option<Vec<Rest>> {
        let designer = &mut self.designer;
        let fits = stored.iter().all(|(anchor, present, _)| designer.fits(anchor) && designer.fits(present));
        (fits && stored.len() == Self::count(&designer.problem)).then_some(())?;
        let mut rests: Vec<_> =
            stored.iter().map(|(anchor, ..)| designer.regulate(anchor.clone()).ok()).collect::<Option<_>>()?;
        if self.sampler.is_some() {
            ellipsoids::share_law(designer, &mut rests).ok()?;
        }
        for (realization, (rest, (_, present, region))) in rests.iter_mut().zip(stored).enumerate() {
            // The file may have changed since, and if not this moves nothing.
            let (present, here) = designer.follow(realization, setting, &present.steady)?;
            (present.steady.contacts(designer.units()) == rest.regulator.contacts).then_some(())?;
            rest.move_to(&designer.problem, designer.units(), present, &here);
            rest.region = region;
        }
        Some(rests)
    }
}
