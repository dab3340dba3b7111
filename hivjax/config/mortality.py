from hivjax.data.demography import read_mortality as read_mortality
