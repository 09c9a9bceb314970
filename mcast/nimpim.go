package mcast

import "github.com/phloem-router/phloem/mcast/internal/mode"

// Nimpim tunes the mode nimpim.
type Nimpim struct{}

// NimpimLink tunes the mode nimpim on one interface.
type NimpimLink struct{}

func (Nimpim) check() error { return nil }

func (NimpimLink) check() error { return nil }

func (c Nimpim) clone() Nimpim { return c }

func (c NimpimLink) clone() NimpimLink { return c }

// newNimpim makes the mode, which finds its settings in e.config and e.settingsOf.
func (e *Engine) newNimpim() mode.Mode { return mode.Idle{} }
