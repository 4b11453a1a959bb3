//go:build !linux

package httpguard

import (
	"errors"
	"net/netip"
)

func ownerOf(_, _ netip.AddrPort) (uid int, _ error) { return 0, errors.ErrUnsupported }
