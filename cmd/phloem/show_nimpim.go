package main

import "github.com/phloem-router/phloem/internal/status"

func nimpimTables(*status.NimpimState) []grid { return nil }
