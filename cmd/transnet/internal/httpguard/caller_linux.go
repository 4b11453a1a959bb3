package httpguard

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"golang.org/x/sys/unix"
)

// socketID, diagRequest and diagAnswer are inet_diag_sockid, inet_diag_req_v2 and inet_diag_msg of sock_diag(7).
type socketID struct {
	LocalPort, RemotePort [2]byte // in network order
	LocalIP, RemoteIP     [16]byte
	Interface             uint32
	Cookie                [2]uint32
}

type diagRequest struct {
	Header                      unix.NlMsghdr
	Family, Protocol, Extras, _ uint8
	States                      uint32
	ID                          socketID
}

type diagAnswer struct {
	Header                         unix.NlMsghdr
	Family, State, Timer, Retries  uint8
	ID                             socketID
	Expires, ReadQueue, WriteQueue uint32
	UID, Inode                     uint32
}

var errNoOwner = errors.New("no process of this machine has that socket")

// ownerOf asks the kernel which user has the TCP socket with the given ends. A listener has no remote one.
func ownerOf(local, remote netip.AddrPort) (uid int, _ error) {
	const anyCookie = ^uint32(0)
	request := diagRequest{Family: unix.AF_INET6, Protocol: unix.IPPROTO_TCP, ID: socketID{Cookie: [2]uint32{anyCookie, anyCookie}}}
	request.Header = unix.NlMsghdr{Len: uint32(binary.Size(request)), Type: unix.SOCK_DIAG_BY_FAMILY, Flags: unix.NLM_F_REQUEST}
	if local.Addr().Unmap().Is4() {
		request.Family = unix.AF_INET
	}
	binary.BigEndian.PutUint16(request.ID.LocalPort[:], local.Port())
	binary.BigEndian.PutUint16(request.ID.RemotePort[:], remote.Port())
	copy(request.ID.LocalIP[:], local.Addr().Unmap().AsSlice())
	copy(request.ID.RemoteIP[:], remote.Addr().Unmap().AsSlice())

	answer, err := askKernel(request)
	// The kernel reports root for a socket that its process has closed, and may report a listener for one that is gone.
	if err == nil && (answer.Inode == 0 || answer.ID.RemotePort != request.ID.RemotePort) {
		err = errNoOwner
	}
	return int(answer.UID), err
}

// askKernel cannot block, since the answer is queued before the request's write returns.
func askKernel(request diagRequest) (answer diagAnswer, _ error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_SOCK_DIAG)
	if err != nil {
		return answer, err
	}
	defer unix.Close(fd)
	buf, _ := binary.Append(nil, binary.NativeEndian, request) // cannot fail: every field has a fixed size
	if _, err := unix.Write(fd, buf); err != nil {
		return answer, err
	}
	buf = make([]byte, binary.Size(answer)) // the kernel drops the attributes that do not fit
	n, err := unix.Read(fd, buf)
	if err != nil {
		return answer, err
	}
	if _, err := binary.Decode(buf[:n], binary.NativeEndian, &answer); err != nil || answer.Header.Type != unix.SOCK_DIAG_BY_FAMILY {
		return answer, errNoOwner
	}
	return answer, nil
}
