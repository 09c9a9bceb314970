package mcast

import "github.com/phloem-router/phloem/mcast/internal/mode"

// CBT tunes the mode cbt.
type CBT struct{}

// CBTLink tunes the mode cbt on one interface.
type CBTLink struct{}

func (CBT) check() error { return nil }

func (CBTLink) check() error { return nil }

func (c CBT) clone() CBT { return c }

func (c CBTLink) clone() CBTLink { return c }

// newCBT makes the mode, which finds its settings in e.config and e.settingsOf.
func (e *Engine) newCBT() mode.Mode { return mode.Idle{} }
