! Selections, computed and assigned jumps, alternate returns and a second entry, on allocated arrays.
subroutine bump(c, k, *)
  integer :: c(8), k
  c(1) = mod(c(1) * 3 + k, 9973)
  if (mod(k, 3) == 0) return 1
entry settle(c, k)
  c(2) = ieor(c(2), c(1) + k)
end subroutine

subroutine assigned(c, k)
  integer :: c(8), k, back
  assign 20 to back
  if (mod(k, 5) == 0) assign 10 to back
  go to back
10 c(6) = c(6) + 1
20 c(7) = c(7) + 1
end subroutine

program selects
  integer, allocatable :: c(:)
  integer :: k
  allocate (c(8))
  c = 247
  do k = 1, 500
    select case (mod(c(1) + k, 9))
    case (0); c(3) = c(3) + 1
    case (1); c(4) = ieor(c(4), c(3))
    case (2); call settle(c, k)
    case (3); c = cshift(c, 1)
    case (4, 6); c(5) = mod(sum(c), 1000)
    case (5); call bump(c, k, *20)
    end select
    call assigned(c, k)
    go to (10, 20, 30, 40, 10, 30), mod(k, 7)
10  c(6) = c(6) + 2
    go to 40
20  c(7) = ieor(c(7), c(6))
30  c(8) = mod(c(8) + c(7), 4093)
40  continue
  end do
  print *, c
  deallocate (c)
end program
