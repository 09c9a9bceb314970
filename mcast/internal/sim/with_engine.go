package sim

import "github.com/phloem-router/phloem/mcast"

// WithEngine lets a test call a running router's engine, to inspect or observe it.
func (r *Router) WithEngine(call func(*mcast.Engine)) { r.handle(call) }
