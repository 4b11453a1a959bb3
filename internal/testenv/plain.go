//go:build !long

package testenv

const longTag = false
