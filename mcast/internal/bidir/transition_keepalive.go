package bidir

import (
	"time"

	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// How long after a source's last known packet things change.
const (
	// Until quietTime the data plane reports no packet, and then it gives notice.
	quietTime = time.Second
	// After divertTime it hands over the next one, wherever that arrives.
	divertTime = 1500 * time.Millisecond
	// After pushedTime the source is no longer expected to come unasked.
	pushedTime = 10 * time.Second
)

// doubtTime is how long a packet may take to go upstream after its copy has come down.
const doubtTime = time.Second

// A keepalive tells how long ago a source was last seen to send.
type keepalive struct {
	env   *protocol.Env
	last  time.Duration
	timer timers.Timer // runs until the next of the times above, or the keepalive
	// doubt runs once the source has come down without having gone upstream. It may have
	// moved to another branch, and then its packets must not be dropped here.
	doubt timers.Timer
}

// init readies a keepalive that has stopped. Changed is called as each time passes.
func (p *keepalive) init(env *protocol.Env, changed func()) {
	p.env = env
	p.timer.Init(env.Timers, func() {
		p.schedule()
		changed()
	})
	p.doubt.Init(env.Timers, func() {
		p.stop()
		changed()
	})
}

func (p *keepalive) age() time.Duration { return p.env.Timers.Now() - p.last }

func (p *keepalive) schedule() {
	for _, limit := range []time.Duration{quietTime, divertTime, pushedTime, p.env.Sparse.Keepalive} {
		if p.age() < limit {
			p.timer.Set(limit - p.age())
			return
		}
	}
}

func (p *keepalive) renew() {
	p.last = p.env.Timers.Now()
	p.doubt.Stop()
	p.schedule()
}

// echo notes a packet from upstream, and reports whether it has raised a doubt.
func (p *keepalive) echo() bool {
	if !p.awaitsEcho() {
		return false
	}
	p.doubt.Set(doubtTime)
	return true
}

func (p *keepalive) awaitsEcho() bool {
	return p.alive() && !p.within(divertTime) && !p.doubt.Running()
}

func (p *keepalive) stop() {
	p.timer.Stop()
	p.doubt.Stop()
}

func (p *keepalive) alive() bool { return p.timer.Running() }

func (p *keepalive) within(limit time.Duration) bool { return p.alive() && p.age() < limit }
