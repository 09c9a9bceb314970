package config

import (
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
)

// cbt is called when the groups have been read.
func (r *reader) cbt(yamlfile.Node, []mcast.Range) mcast.CBT { return mcast.CBT{} }

func (r *reader) cbtLink(yamlfile.Node) mcast.CBTLink { return mcast.CBTLink{} }
