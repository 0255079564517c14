//! The plant, and the closed loop around it.
