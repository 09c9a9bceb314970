package rib

import (
	"errors"
	"slices"

	"github.com/phloem-router/phloem/rib/internal/bgp"
	"github.com/phloem-router/phloem/rib/internal/table"
)

// Reconfigure replaces the static routes, the BGP settings and IPv6, or after an error
// none. It ignores Restarting, VRF and Log. Routes and sessions that stay are not
// disturbed, except that another AS number or router ID ends every session, as does a
// socket on another file system.
func (r *RIB) Reconfigure(cfg Config) error {
	r.configuring.Lock()
	defer r.configuring.Unlock()
	err := checkStatic(cfg)
	if err == nil {
		err = r.reconfigureBGP(speakerConfig(cfg))
	}
	if err != nil {
		return err
	}
	if r.configure(cfg) {
		r.linksChanged()
	}
	return nil
}

// configure puts all but BGP in force, and reports whether IPv6 was switched.
func (r *RIB) configure(cfg Config) (switched bool) {
	r.kernel.SetIPv6(cfg.IPv6)
	r.edit(func(t *table.Table) {
		switched = r.ipv6 != cfg.IPv6
		if r.ipv6, r.static = cfg.IPv6, slices.Clone(cfg.Static); switched {
			t.SetLinks(r.links())
		}
		r.applyStatic(t)
	})
	return switched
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
		cfg.VRF = r.sockets()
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
