package router

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/phloem-router/phloem/internal/notify"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/router/internal/config"
	"github.com/phloem-router/phloem/router/internal/dataplane"
	"github.com/phloem-router/phloem/router/internal/feed"
	"github.com/phloem-router/phloem/router/internal/links"
)

// A VRF has a router while its device is up. The sockets are bound to that device's index, so a device
// that is made anew gets a new router. All in this file is for the holder of p.changing.

// longestRestartWait bounds the wait before a router that keeps failing is started again.
const longestRestartWait = 30 * time.Second

// A listedVRF is one that the file names.
type listedVRF struct {
	name   string
	config *config.Config // nil once it has left the file
	feed   *feed.Feed     // outlasts its routers
	// device is the link of that name, or the zero Link. enabled is the index of the last that was set up.
	device  links.Link
	enabled int

	router *router // or nil
	cancel context.CancelFunc
	ended  chan error

	// failure is why it has no router although it could, and wait the time before the next attempt.
	failure error
	wait    time.Duration
	retryAt time.Time
	logged  string
}

func (v *listedVRF) isRunning() bool { return v.router != nil && len(v.ended) == 0 }

func (v *listedVRF) canRun() bool { return v.config != nil && v.device.Table != 0 && v.device.Enabled }

// state is that of status.VRF, with the reason unless it is up.
func (v *listedVRF) state() (state, reason string) {
	switch {
	case v.router != nil:
		return status.VRFUp, ""
	case v.failure != nil:
		return status.VRFFailed, v.failure.Error()
	case v.device.Index == 0:
		return status.VRFAbsent, fmt.Sprintf(`the system has no such device; make it with "ip link add %s type vrf table NUMBER"`, v.name)
	case v.device.Table == 0:
		return status.VRFAbsent, fmt.Sprintf(`the link %s is no VRF; "ip vrf show" lists those`, v.name)
	}
	return status.VRFDown, fmt.Sprintf(`its device is down; type "ip link set %s up"`, v.name)
}

// startVRFs also removes what a crashed router left in the VRFs that the file no longer lists.
func (p *process) startVRFs() {
	p.changing.Lock()
	defer p.changing.Unlock()
	if p.followVRFs(); p.links == nil {
		return
	}
	served := map[int]bool{0: true}
	for _, v := range p.vrfs {
		served[v.device.Index] = served[v.device.Index] || v.router != nil
	}
	indexes := map[bool][]int{}
	for _, l := range p.links.Links() {
		indexes[served[l.VRF]] = append(indexes[served[l.VRF]], l.Index)
	}
	left, err := dataplane.FindPredecessor(indexes[false], indexes[true]...)
	if left != nil {
		err = errors.Join(left.Retire(), left.Close())
	}
	if err != nil {
		p.log.Warn("could not remove a crashed router's program from a VRF that is not served", "error", err)
	}
}

// watchVRFs follows the devices until the context ends, and then stops the routers.
func (p *process) watchVRFs(ctx context.Context) error {
	for {
		var changed <-chan struct{}
		if p.changing.Lock(); p.links != nil {
			changed = p.links.Changed()
		}
		p.changing.Unlock()
		select {
		case <-ctx.Done():
			return p.stopVRFs()
		case <-changed:
		case <-p.review:
		}
		p.changing.Lock()
		p.followVRFs()
		p.changing.Unlock()
	}
}

func (p *process) stopVRFs() error {
	p.changing.Lock()
	defer p.changing.Unlock()
	p.stopped = true
	var mu sync.Mutex
	var errs []error
	p.eachVRF(func(v *listedVRF) {
		err := v.stop()
		mu.Lock()
		defer mu.Unlock()
		errs = append(errs, err)
	})
	if p.links != nil {
		errs = append(errs, p.links.Close())
	}
	return errors.Join(errs...)
}

// eachVRF visits them all at once, since a start or a stop waits for the kernel and for peers.
func (p *process) eachVRF(visit func(*listedVRF)) {
	var visits sync.WaitGroup
	for _, v := range p.vrfs {
		visits.Go(func() { visit(v) })
	}
	visits.Wait()
}

// followVRFs brings the routers in line with the file and the devices. It stops before it
// starts, as a device may have been renamed from one VRF to another.
func (p *process) followVRFs() {
	p.listVRFs()
	devices, err := p.devices()
	p.eachVRF(func(v *listedVRF) {
		before := v.device
		v.device = devices[v.name]
		if v.device.Index != before.Index {
			v.wait, v.retryAt = 0, time.Time{}
		}
		if v.router != nil && (!v.isRunning() || !v.canRun() || v.device.Index != before.Index || v.device.Table != before.Table) {
			p.retire(v)
		}
	})
	maps.DeleteFunc(p.vrfs, func(_ string, v *listedVRF) bool { return v.config == nil })
	p.eachVRF(func(v *listedVRF) {
		if v.router == nil && !time.Now().Before(v.retryAt) {
			p.noteFailure(v, cmp.Or(err, p.start(v)))
		}
	})
	p.publish()
}

// listVRFs takes in a new configuration.
func (p *process) listVRFs() {
	before := map[string]*config.Config{}
	for name, v := range p.vrfs {
		before[name], v.config = v.config, nil
	}
	for _, c := range p.config.VRFs {
		if p.vrfs[c.Name] == nil {
			p.vrfs[c.Name] = &listedVRF{name: c.Name, feed: new(feed.Feed)}
		}
		v := p.vrfs[c.Name]
		if v.config = c.Config; v.config != before[c.Name] {
			v.wait, v.retryAt = 0, time.Time{}
		}
	}
}

// devices returns by name the links that have the name of a VRF.
func (p *process) devices() (named map[string]links.Link, err error) {
	if p.links == nil && p.config.HasVRFs {
		if p.links, err = links.Watch(p.log, false); err == nil {
			notify.Send(p.review) // so that watchVRFs learns of it
		}
	}
	if p.links == nil {
		return nil, err
	}
	named = map[string]links.Link{}
	for _, l := range p.links.Links() {
		if p.vrfs[l.Name] != nil {
			l.Enabled = l.Enabled || links.IsEnabled(l.Index) // The watcher may have yet to hear that start has set it up.
			named[l.Name] = l
		}
	}
	return named, nil
}

// start sets a device up once, so that an operator can take it down.
func (p *process) start(v *listedVRF) error {
	if v.device.Table != 0 && v.enabled != v.device.Index && !v.device.Enabled {
		if err := links.Enable(v.device.Index); err != nil {
			return err
		}
		v.device.Enabled = true
	}
	if v.enabled = v.device.Index; !v.canRun() {
		return nil
	}
	r := p.newRouter(v.device, v.config, v.feed)
	err := r.openSockets()
	if err == nil {
		err = r.open()
	}
	if err != nil {
		return errors.Join(err, r.close())
	}
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error, 1)
	v.router, v.cancel, v.ended = r, cancel, ended
	go func() {
		err := r.run(ctx)
		ended <- errors.Join(err, r.close())
		notify.Send(p.review)
	}()
	return nil
}

// stop returns once the router has said goodbye, and has removed what it added.
func (v *listedVRF) stop() error {
	if v.router == nil {
		return nil
	}
	v.cancel()
	v.router = nil
	return <-v.ended
}

// retire stops a router while the process goes on. One that has failed is started again later.
func (p *process) retire(v *listedVRF) {
	failed, log := !v.isRunning() && v.canRun(), v.router.log
	if time.Since(v.router.started) > longestRestartWait {
		v.wait = 0
	}
	switch err := v.stop(); {
	case failed:
		p.noteFailure(v, err)
	case err != nil:
		log.Warn("could not clean up a VRF", "error", err)
	}
	log.Info("VRF stopped")
	v.logged = ""
}

// noteFailure takes nil for none.
func (p *process) noteFailure(v *listedVRF, err error) {
	if v.failure = err; err != nil {
		v.wait = min(max(2*v.wait, retryInterval), longestRestartWait)
		v.retryAt = time.Now().Add(v.wait)
		time.AfterFunc(v.wait, func() { notify.Send(p.review) })
	}
}

// publish logs the changes of state, and shows them to the control API.
func (p *process) publish() {
	listed := []listedVRF{}
	for _, name := range slices.Sorted(maps.Keys(p.vrfs)) {
		v := p.vrfs[name]
		switch state, reason := v.state(); {
		case v.logged == state+reason:
		case state == status.VRFUp:
			p.log.Info("VRF started", "vrf", name, "table", v.device.Table)
			v.logged = state
		default:
			p.log.Warn("a VRF is not served", "vrf", name, "reason", reason)
			v.logged = state + reason
		}
		listed = append(listed, *v)
	}
	p.listed.Store(&listed)
}
