package config

import "github.com/phloem-router/phloem/internal/yamlfile"

// URD holds the settings of the key urd.
type URD struct{}

func readURD(yamlfile.Node) URD { return URD{} }
