package private

import (
	"fmt"
	"os"

	"golang.org/x/sys/windows"
)

// Path restricts a file or a folder to this user, the system and administrators. New files in a folder inherit that.
func Path(path string) error {
	user, err := windows.GetCurrentProcessToken().GetTokenUser()
	if err != nil {
		return err
	}
	descriptor, err := windows.SecurityDescriptorFromString(fmt.Sprintf("D:P(A;OICI;FA;;;%s)(A;OICI;FA;;;SY)(A;OICI;FA;;;BA)", user.User.Sid))
	if err != nil {
		return err
	}
	list, _, err := descriptor.DACL()
	if err != nil {
		return err
	}
	const onlyThisList = windows.DACL_SECURITY_INFORMATION | windows.PROTECTED_DACL_SECURITY_INFORMATION
	return windows.SetNamedSecurityInfo(path, windows.SE_FILE_OBJECT, onlyThisList, nil, nil, list, nil)
}

// File is Path for an open file. It finds the path, since a handle that the shell opened may not change the ACL.
func File(f *os.File) error {
	path := make([]uint16, windows.MAX_LONG_PATH)
	if _, err := windows.GetFinalPathNameByHandle(windows.Handle(f.Fd()), &path[0], uint32(len(path)), 0); err != nil {
		return err
	}
	return Path(windows.UTF16ToString(path))
}
