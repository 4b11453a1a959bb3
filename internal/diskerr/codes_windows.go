package diskerr

import (
	"syscall"

	"golang.org/x/sys/windows"
)

var native = map[syscall.Errno]Class{
	windows.ERROR_DISK_FULL:           Full,
	windows.ERROR_HANDLE_DISK_FULL:    Full,
	windows.ERROR_DISK_QUOTA_EXCEEDED: Full,

	windows.ERROR_NOT_READY:             Failing,
	windows.ERROR_GEN_FAILURE:           Failing,
	windows.ERROR_WRITE_FAULT:           Failing,
	windows.ERROR_DEV_NOT_EXIST:         Failing,
	windows.ERROR_DEVICE_NOT_CONNECTED:  Failing,
	windows.ERROR_DEVICE_HARDWARE_ERROR: Failing,

	windows.ERROR_CRC:                   Damaged,
	windows.ERROR_SEEK:                  Damaged,
	windows.ERROR_SECTOR_NOT_FOUND:      Damaged,
	windows.ERROR_READ_FAULT:            Damaged,
	windows.ERROR_IO_DEVICE:             Damaged,
	windows.ERROR_DISK_OPERATION_FAILED: Damaged,
	windows.ERROR_DATA_CHECKSUM_ERROR:   Damaged,
	windows.ERROR_FILE_CORRUPT:          Damaged,
	windows.ERROR_DISK_CORRUPT:          Damaged,
}
