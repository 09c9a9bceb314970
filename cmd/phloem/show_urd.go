package main

import "github.com/phloem-router/phloem/internal/status"

func urdTables(*status.URDState) []grid { return nil }
