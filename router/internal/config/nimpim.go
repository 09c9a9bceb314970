package config

import (
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
)

// nimpim is called when the groups have been read.
func (r *reader) nimpim(yamlfile.Node, []mcast.Range) mcast.Nimpim { return mcast.Nimpim{} }

func (r *reader) nimpimLink(yamlfile.Node) mcast.NimpimLink { return mcast.NimpimLink{} }
