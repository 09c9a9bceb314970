package rib

import (
	"errors"

	"github.com/phloem-router/phloem/rib/internal/bgp"
	"github.com/phloem-router/phloem/rib/internal/static"
	"github.com/phloem-router/phloem/rib/internal/table"
)

// Reconfigure replaces the static routes and the BGP settings, or after an error
// neither. It ignores Restarting and Log. Routes and sessions that stay are not
// disturbed, except that another AS number or router ID ends every session, as does a
// socket on another file system.
func (r *RIB) Reconfigure(cfg Config) error {
	r.configuring.Lock()
	defer r.configuring.Unlock()
	changes, err := staticChanges(cfg.Static)
	if err == nil {
		err = r.reconfigureBGP(speakerConfig(cfg.BGP))
	}
	if err != nil {
		return err
	}
	r.edit(func(t *table.Table) { t.Apply(static.Replace(r.static, changes)) })
	r.static = changes
	return nil
}

func staticChanges(configured []Static) ([]table.Change, error) {
	routes := make([]static.Route, len(configured))
	for i, s := range configured {
		routes[i] = static.Route(s)
	}
	return static.Changes(routes)
}

func (r *RIB) reconfigureBGP(cfg *bgp.Config) error {
	old := r.speaker.Load()
	if old != nil && cfg != nil {
		if err := old.CheckNext(*cfg); err != nil {
			return err
		}
		if old.Reconfigure(*cfg) {
			r.bgp = cfg
			return nil
		}
	}
	if old != nil {
		if err := r.closeSpeaker(); err != nil {
			r.log.Warn("BGP did not stop cleanly", "error", err)
		}
		r.speaker.Store(nil)
		r.edit((*table.Table).ForgetBGP)
	}
	if err := r.startSpeaker(cfg, false); err != nil {
		return errors.Join(err, r.startSpeaker(r.bgp, false))
	}
	return nil
}

// startSpeaker starts none if cfg is nil.
func (r *RIB) startSpeaker(cfg *bgp.Config, restarting bool) error {
	if cfg != nil {
		speaker, err := bgp.New(*cfg, restarting, r.log, r.edit)
		if err == nil {
			err = speaker.Start()
		}
		if err != nil {
			return err
		}
		r.speaker.Store(speaker)
		speaker.LinksChanged() // for what happened while it started
	}
	r.bgp = cfg
	return nil
}
