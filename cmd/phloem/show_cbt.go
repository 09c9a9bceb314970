package main

import "github.com/phloem-router/phloem/internal/status"

func cbtTables(*status.CBTState) []grid { return nil }
